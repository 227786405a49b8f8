"""`replay` and `demo`."""

import logging
import os
import sys
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import (
    OUTPUT,
    check_outputs,
    given,
    json_flag,
    pairs,
    print_json,
    reader_flags,
    settings_flags,
    show,
)
from bubblewatch.core.settings import pop_options
from bubblewatch.sinks.export.files import file_name

log = logging.getLogger(__name__)


@click.command()
@click.argument("file")
@click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
@click.option("--plot", type=OUTPUT, help="Write a PNG, SVG or PDF chart; with {series} in the name, one for each.")
@click.option("--readings-csv", type=OUTPUT, help="Write the readings as CSV.")
@click.option("--episodes-csv", type=OUTPUT, help="Write the episodes as CSV.")
@click.option("--db", metavar="URL", help="Store the results in this database.")
@click.option("--model", metavar="FILE", help="Run a saved fit beside the detector.")
@click.option(
    "--sweep", multiple=True, metavar="NAME=A,B", help="Show which episodes survive these values. Repeatable."
)
@json_flag
@reader_flags
@settings_flags
def replay(
    file: str,
    report: Path | None,
    plot: Path | None,
    readings_csv: Path | None,
    episodes_csv: Path | None,
    sweep: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """Backtest FILE (or a URL, or - for standard input) as if its prices were arriving one by one."""
    from bubblewatch.backtest import replay as backtest

    if sweep:
        from bubblewatch.research import sweep as robustness

        if any((report, plot, readings_csv, episodes_csv, flags["db"])):
            raise click.UsageError("--sweep prints a table, and writes no file or database.")
        grid = {name: values.split(",") for name, values in pairs("--sweep", sweep).items()}
        show(robustness.sweep(file, grid, **given(flags)), as_json)
        return
    for source in (file, *flags["join"]):
        check_outputs(source, report, plot, readings_csv, episodes_csv)
    result = backtest.replay(file, **given(flags))
    if plot:
        draw(result, result.settings, plot)
    if report:
        result.to_html(report)
    for table, path in (("readings", readings_csv), ("episodes", episodes_csv)):
        if path:
            result.to_csv(path, table)
    for path in filter(None, (report, plot, readings_csv, episodes_csv)):
        log.info("wrote %s", path)
    show(result, as_json)


@click.command()
@click.option(
    "--folder",
    default="bubblewatch-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the database, the report and the chart go.",
)
@click.option("--serve", is_flag=True, help="Open the watch desk on a simulated panel, until interrupted.")
@click.option("--listen", default="127.0.0.1:9464", show_default=True, metavar="HOST:PORT", help="For --serve.")
@json_flag
def demo(folder: Path, serve: bool, listen: str, as_json: bool) -> None:
    """Run the engine and the store on WTI crude oil and on a simulated series. It needs no broker and no set-up."""
    from bubblewatch.demo import run_demo

    if serve:
        _serve(folder, listen)
        return
    result = run_demo(folder)
    draw(result, result.settings, folder / "{series}.png")
    if as_json:
        print_json(result.to_dict())
        return
    click.echo("\n".join(alert["message"] for series in result.to_dict()["series"] for alert in series["alerts"]))
    click.echo(f"\n{result}\n\nOpen {folder / 'report.html'}, or try: bubblewatch status --db {folder / 'demo.db'}")


def _serve(folder: Path, listen: str) -> None:
    import signal
    import threading
    import webbrowser

    from bubblewatch.demo import make_folder, panel
    from bubblewatch.service.config import HttpConfig
    from bubblewatch.service.health import Health
    from bubblewatch.service.web.app import Server, Site
    from bubblewatch.sinks.prometheus.metrics import Metrics
    from bubblewatch.sinks.store.database import Database

    http = pop_options(HttpConfig, {"listen": listen, "token": os.environ.get("BUBBLEWATCH_HTTP__TOKEN")})
    if listen == "off":
        raise click.UsageError("--listen takes HOST:PORT.")
    panel.store_panel(path := make_folder(folder) / "desk.db")
    (health := Health()).recover("service", quiet=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with closing(Database(str(path)).open()) as database, suppress(KeyboardInterrupt):
        site = Site(database, Metrics(database, []), health, http.token, panel.NOTE)
        with closing(Server(listen, site)) as server:
            url = f"http://{listen.rpartition(':')[0] or '127.0.0.1'}:{server.server_address[1]}/"
            click.echo(f"The desk is at {url} with {panel.NOTE.removeprefix('a demo on ')}. Stop it with Ctrl-C.")
            if sys.stdout.isatty():
                webbrowser.open(url)
            threading.Event().wait()


def draw(result: Any, names: Iterable[str], path: Path) -> None:
    from bubblewatch.sinks.report.figures import save

    if "{series}" not in str(path):
        save(result.plot(), path)
        return
    for name in names:
        save(result.plot(name), Path(str(path).replace("{series}", file_name(name))))
