"""Results as sentences and as tables for a terminal."""
