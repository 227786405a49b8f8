"""History through the service's own engine: `replay`, its result, and storing it."""
