"""From message to alert: `message`, `engine`, `series`. The service and replay both run on it."""
