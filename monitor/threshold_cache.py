"""Finds a threshold table: in the package, in the user's cache, or by simulating it once."""

import logging
import os
from contextlib import ExitStack
from functools import cache, lru_cache
from pathlib import Path

from platformdirs import user_cache_dir

from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.simulation import simulate_table
from bubblewatch.core.thresholds.table import Table, TableKey, shipped_table
from bubblewatch.progress import progress_bar

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("BUBBLEWATCH_CACHE") or user_cache_dir("bubblewatch")) / "thresholds"


@lru_cache(maxsize=256)
def critical_values_for(settings: Settings) -> CriticalValues:
    """Return the critical values that all series with these settings share."""
    return CriticalValues(settings, table_for)


@cache
def table_for(key: TableKey, threads: int | None = None) -> Table:
    return shipped_table(key) or _read_cached(key) or _simulate_and_cache(key, threads)


def save(table: Table, folder: Path) -> Path:
    """Write the table so that readers see the whole file or none of it, and return its path."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / table.key.file_name
    draft = path.with_suffix(f".{os.urandom(6).hex()}.part")
    draft.write_text(table.model_dump_json() + "\n", encoding="utf-8")
    draft.replace(path)
    return path


def _read_cached(key: TableKey) -> Table | None:
    try:
        table = Table.model_validate_json((cache_folder() / key.file_name).read_bytes())
    except (OSError, ValueError):
        return None  # absent or damaged: simulating again gives the same table
    return table if table.key == key else None


def _simulate_and_cache(key: TableKey, threads: int | None) -> Table:
    """Simulate the table, unless another process does so first, and try to keep it for next time."""
    from filelock import FileLock

    folder = cache_folder()
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / f"{key.file_name}.lock"))
        except OSError:
            pass  # the lock only saves work, and `save` reports the cause
        if table := _read_cached(key):
            return table
        with progress_bar("Simulating thresholds (once)") as progress:
            table = simulate_table(key, threads=threads, progress=progress)
        try:
            save(table, folder)
        except OSError as error:
            log.warning("cannot cache thresholds in %s (%s): set BUBBLEWATCH_CACHE", folder, error.strerror)
        return table
