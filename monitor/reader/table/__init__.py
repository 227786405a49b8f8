"""Stage 3: a grid to a table with named columns."""
