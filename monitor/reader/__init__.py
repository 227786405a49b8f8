"""One reader for every command and the file source: bytes, then a grid, a table, and series."""
