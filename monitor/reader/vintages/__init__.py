"""Files that hold a series as each of its releases gave it."""
