"""Statistics that look back a bounded way, and so cost the same at any age."""
