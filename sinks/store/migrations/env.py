"""Alembic's entry point. `migrate` lends it a connection that is already in a transaction."""

from alembic import context

from bubblewatch.sinks.store.migrations.migrate import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
