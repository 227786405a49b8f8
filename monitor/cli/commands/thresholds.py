"""The `thresholds` command."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bubblewatch.cli.flags import flags_of, given, json_flag
from bubblewatch.cli.help import command
from bubblewatch.cli.output import print_json
from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import NOT_TESTED, Settings
from bubblewatch.sinks.text.tables import format_table

if TYPE_CHECKING:
    from bubblewatch.core.thresholds.table import Table, TableKey

log = logging.getLogger(__name__)
_AGES_SHOWN = (1, 2, 3, 5, 10, 20, 50, 100)  # in multiples of the minimum window


@command("thresholds", "thresholds --frequency monthly --alpha 0.01")
@click.option("--paths", type=click.IntRange(400, 10**7), metavar="N", help="Simulate afresh with this many paths.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Simulate afresh with this seed.  [default: 0]")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="Changes the speed, never the result.")
@click.option("--folder", type=click.Path(file_okay=False, path_type=Path), help="Write here, not to the cache.")
@json_flag
@flags_of(Settings, exclude=("confirm", "release", "transform", "divide_by", *NOT_TESTED))
def thresholds_command(
    *, paths: int | None, seed: int | None, threads: int | None, folder: Path | None, as_json: bool, **flags: Any
) -> None:
    """Show the thresholds of these settings by the age of a series, and cache their table if it is not shipped."""
    from bubblewatch.core.thresholds.critical_values import CriticalValues, table_keys

    settings = Settings.of(**given(flags))
    if settings.thresholds == "wild":
        raise InputError("wild thresholds come from each series' own past, and have no table: use replay")
    if settings.statistic in ("max", "cusum"):
        raise InputError(f"the statistic {settings.statistic!r} has its own thresholds, and no table: use replay")
    p_value_key, threshold_key = table_keys(settings)
    tables = {}
    for key in (p_value_key, threshold_key):
        if key not in tables:
            tables[key] = _load_or_simulate(key, paths, seed, threads)
            _save(key, tables[key], folder)
    ages = [settings.min_window * multiple for multiple in _AGES_SHOWN]
    values = CriticalValues(settings, tables.__getitem__).thresholds(ages)
    rows = [{"age": age, "threshold": float(value)} for age, value in zip(ages, values, strict=True)]
    if as_json:
        table = tables[threshold_key]
        print_json(
            {"settings": settings.model_dump(mode="json"), "paths": table.paths, "seed": table.seed, "thresholds": rows}
        )
    else:
        click.echo(format_table(rows))


def _load_or_simulate(key: "TableKey", paths: int | None, seed: int | None, threads: int | None) -> "Table":
    """Return the usual table, or a fresh simulation if `paths` or `seed` is given."""
    from bubblewatch import threshold_cache
    from bubblewatch.core.thresholds.simulation import simulate_table
    from bubblewatch.progress import progress_bar

    if paths is None and seed is None:
        return threshold_cache.table_for(key, threads)
    with progress_bar("Simulating thresholds") as progress:
        return simulate_table(key, paths, seed or 0, threads, progress)


def _save(key: "TableKey", table: "Table", folder: Path | None) -> None:
    """Write the table to the folder. Without a folder, write it to the cache unless a shipped table would hide it."""
    from bubblewatch import threshold_cache
    from bubblewatch.core.thresholds.table import shipped_table

    if not folder and shipped_table(key):
        log.info("nothing was saved: these settings use a table that comes with bubblewatch")
        return
    try:
        path = threshold_cache.save(table, folder or threshold_cache.cache_folder())
    except OSError as error:
        raise InputError(f"cannot write the table ({error.strerror}): pass --folder") from None
    log.info("the table is in %s", path)
