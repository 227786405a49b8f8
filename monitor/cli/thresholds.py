"""`thresholds`."""

import logging
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import flags_of, given, json_flag, print_json
from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import NOT_TESTED, Settings
from bubblewatch.sinks.text.tables import format_table

log = logging.getLogger(__name__)


@click.command()
@click.option("--paths", type=click.IntRange(400, 10**7), metavar="N", help="Simulate afresh with this many paths.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Simulate afresh with this seed.  [default: 0]")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="Changes the speed, never the result.")
@click.option("--folder", type=click.Path(file_okay=False, path_type=Path), help="Write here, not to the cache.")
@json_flag
@flags_of(Settings, leave=("confirm", "release", "transform", "divide_by", *NOT_TESTED))
def thresholds(
    paths: int | None, seed: int | None, threads: int | None, folder: Path | None, as_json: bool, **flags: Any
) -> None:
    """Show the thresholds of these settings by the age of a series, and cache their table if it is not shipped."""
    from bubblewatch import threshold_cache
    from bubblewatch.core.thresholds.curve import CriticalValues, keys
    from bubblewatch.core.thresholds.simulation import simulate_table
    from bubblewatch.core.thresholds.table import shipped
    from bubblewatch.progress import progress_bar

    settings = Settings.of(**given(flags))
    made = {}
    if settings.thresholds == "wild":
        raise InputError("wild thresholds come from each series' own past, and have no table: use replay")
    if settings.statistic in ("max", "cusum"):
        raise InputError(f"the statistic {settings.statistic!r} has its own thresholds, and no table: use replay")
    for key in dict.fromkeys(keys(settings)):
        if paths is None and seed is None:
            made[key] = threshold_cache.table_for(key, threads)
        else:
            with progress_bar("Simulating thresholds") as progress:
                made[key] = simulate_table(key, paths, seed or 0, threads, progress)
        if not folder and shipped(key):
            log.info("these settings have a shipped table, which is the one in use")
            continue
        try:
            log.info("the table is in %s", threshold_cache.save(made[key], folder or threshold_cache.cache_folder()))
        except OSError as error:
            raise InputError(f"cannot write the table ({error.strerror}): pass --folder") from None
    curve = CriticalValues(settings, made.__getitem__)
    own = made[keys(settings)[1]]
    ages = [settings.min_window * times for times in (1, 2, 3, 5, 10, 20, 50, 100)]
    rows = [{"age": age, "threshold": float(found)} for age, found in zip(ages, curve.thresholds(ages), strict=True)]
    if as_json:
        print_json(
            {"settings": settings.model_dump(mode="json"), "paths": own.paths, "seed": own.seed, "thresholds": rows}
        )
    else:
        click.echo(format_table(rows))
