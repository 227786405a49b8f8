"""Takes alerts from the outbox to their receivers, at least once and in each series' order."""
