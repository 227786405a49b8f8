"""Simulations and slow twins, which the tests run small and `make validation` runs large."""
