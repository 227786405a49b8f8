from bubblewatch.core.thresholds.critical_values import CriticalValues as CriticalValues  # noqa: F401, I001  # MOVED
from bubblewatch.core.thresholds.critical_values import table_keys as keys  # noqa: F401, I001  # MOVED
