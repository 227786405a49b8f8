"""Stage 4: a table to its column of times."""
