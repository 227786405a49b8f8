"""Processes with known bubbles, and a detector's score on them."""
