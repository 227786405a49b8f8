"""The `demo` command, which runs on bundled data or serves the desk on real prices."""

import os
import secrets
import shlex
import signal
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import click

from bubblewatch.cli.flags import json_flag
from bubblewatch.cli.help import command
from bubblewatch.cli.output import echo, print_json, save_charts
from bubblewatch.core.options import pop_options


@command("demo", "demo", "demo --serve")
@click.option(
    "--folder",
    default="bubblewatch-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the database, the report and the chart go.",
)
@click.option("--serve", is_flag=True, help="Open the watch desk on US house prices as of 2005, until interrupted.")
@click.option("--listen", default="127.0.0.1:9464", show_default=True, metavar="HOST:PORT", help="For --serve.")
@json_flag
def demo_command(*, folder: Path, serve: bool, listen: str, as_json: bool) -> None:
    """Run the engine and the store on WTI crude oil and on a simulated series. It needs no broker and no set-up."""
    from bubblewatch.demo import run_demo

    if serve:
        _serve_desk(folder, listen)
        return
    result = run_demo(folder)
    save_charts(result, result.settings, folder / "{series}.png")
    if as_json:
        print_json(result.to_dict())
        return
    first_alert = result.alerts["message"].iloc[0]
    echo(f"The first alert that oil would have raised:\n    {first_alert}\n\nWhere each series stood at its end:")
    echo(str(result))
    click.echo(f"\nThe report and the charts are in {folder}. Try these next:")
    click.echo(f"  bubblewatch alerts --db {shlex.quote(str(folder / 'demo.db'))}\n  bubblewatch demo --serve")


def _serve_desk(folder: Path, listen: str) -> None:
    """Store the demo's panel, and serve its desk until Ctrl-C or SIGTERM."""
    import webbrowser

    from bubblewatch.demo import make_folder, panel
    from bubblewatch.service.health import Health
    from bubblewatch.service.web.app import Server, WebApp
    from bubblewatch.service.web.config import HttpConfig
    from bubblewatch.sinks.prometheus.metrics import Metrics
    from bubblewatch.sinks.store.database import Database

    own_token = os.environ.get("BUBBLEWATCH_HTTP__WRITE_TOKEN")
    write_token = own_token or secrets.token_urlsafe(12)
    tokens = {"token": os.environ.get("BUBBLEWATCH_HTTP__TOKEN"), "write_token": write_token}
    http = pop_options(HttpConfig, {"listen": listen} | tokens)
    if listen == "off":
        raise click.UsageError("--listen takes HOST:PORT.")
    path = make_folder(folder) / "desk.db"
    panel.store_panel(path)
    health = Health()
    health.recover("service", quiet=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with closing(Database(str(path)).open()) as database, suppress(KeyboardInterrupt):
        site = WebApp(database, Metrics(database, []), health, http, panel.NOTE, panel.TODAY)
        with closing(Server(listen, site)) as server:
            url = f"{server.url}/"
            click.echo(f"The desk is at {url} with US house prices and the oil price as of 2005. Stop it with Ctrl-C.")
            if not own_token:
                click.echo(f"To acknowledge, comment and mute, log in with the write token {write_token}")
            if sys.stdout.isatty():
                webbrowser.open(url)
            threading.Event().wait()
