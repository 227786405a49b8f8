"""Statistics of a finished sample. They look ahead, so the monitor never uses them."""
