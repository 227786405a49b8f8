"""The SQL store: SQLite or PostgreSQL."""
