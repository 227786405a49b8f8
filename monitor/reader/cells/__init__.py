"""What one cell means: a date, a number or a known word. Every stage uses these."""
