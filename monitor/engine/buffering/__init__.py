"""What waits to become an observation: ticks until their period closes, and prices until they are joined."""
