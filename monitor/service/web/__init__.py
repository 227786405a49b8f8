"""The HTTP server: pages, the API, metrics and health checks."""
