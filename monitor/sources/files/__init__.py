"""Sources that are read as whole files: watched paths and polled URLs."""
