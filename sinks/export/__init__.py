"""Results as rows, files and data frames."""
