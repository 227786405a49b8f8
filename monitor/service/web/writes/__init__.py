"""The routes that change something, and what guards them."""
