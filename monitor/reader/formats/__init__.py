"""Stage 2: bytes to a grid of cells."""
