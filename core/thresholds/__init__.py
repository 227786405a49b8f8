"""Thresholds and p-values from simulated null distributions."""
