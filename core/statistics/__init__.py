"""Statistics that cost the same at any age."""
