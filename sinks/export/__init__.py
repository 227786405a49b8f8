"""Results as files and data frames."""
