"""`make validation`: the long simulations behind docs/validation.md. All are seeded."""
