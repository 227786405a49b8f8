"""Online statistics: those whose update costs the same at any age of the series."""
