"""One module for each version. A released one never changes."""
