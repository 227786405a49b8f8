"""Stage 5: a table and its times to series."""
