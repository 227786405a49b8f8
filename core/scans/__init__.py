"""Statistics that need no regression windows, and so cost the same at any age."""
