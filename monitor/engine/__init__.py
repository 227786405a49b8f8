"""From message to alert, for the service and replay alike. Read `message`, `engine`, `ledger`, then `series`."""
