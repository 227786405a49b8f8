from bubblewatch.core.thresholds.published import PUBLISHED_THRESHOLDS as RIVALS  # noqa: F401, I001  # MOVED
