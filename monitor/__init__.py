"""A real-time monitor for asset-price bubbles."""
