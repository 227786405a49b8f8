"""Stage 1: a path or URL to bytes."""
