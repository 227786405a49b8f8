"""Every live window of a series, and the compiled kernels that advance them."""
