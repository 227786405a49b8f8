"""The `demo` command, which runs on bundled data or serves the desk on real prices."""

import os
import secrets
import signal
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import click

from bubblewatch.cli.flags import json_flag
from bubblewatch.cli.output import print_json, save_charts
from bubblewatch.core.settings import pop_options


@click.command("demo")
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
    content = result.to_dict()
    if as_json:
        print_json(content)
        return
    click.echo("\n".join(alert["message"] for series in content["series"] for alert in series["alerts"]))
    click.echo(f"\n{result}\n\nOpen {folder / 'report.html'}, or try: bubblewatch status --db {folder / 'demo.db'}")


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
