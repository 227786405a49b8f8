"""Where results go: the SQL store, Prometheus, receivers of alerts, and pages."""
