from bubblewatch.core.result import SeriesResult as SeriesResult  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.export.rows import episode_row as episode_row  # noqa: F401, I001  # MOVED
