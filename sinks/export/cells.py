from bubblewatch.sinks.export.rows import nullable as nullable  # noqa: F401, I001  # MOVED
