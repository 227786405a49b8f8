from bubblewatch.sinks.store.migrations.regrade import grade_episodes as grade_episodes  # noqa: F401, I001  # MOVED
