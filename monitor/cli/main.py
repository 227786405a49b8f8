"""The entry point, and the exit statuses: 0 done, 1 failed while running, 2 bad usage or input."""

import importlib
import logging
import os
import sys
from typing import NoReturn

import click

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.option_names import ON_COMMAND_LINE
from bubblewatch.sinks.text.tables import printable

# The module and the summary of each command, so that the list of them imports none.
COMMANDS = {
    "demo": ("replay", "Run the whole flow on bundled data."),
    "inspect": ("inspect", "Show how a file would be read."),
    "replay": ("replay", "Backtest a file as if its prices were arriving."),
    "score": ("score", "Count the crashes that followed each kind of signal."),
    "run": ("service", "Run the live service."),
    "peek": ("peek", "Show how a source's messages would be read."),
    "publish": ("service", "Send a file's observations to Kafka."),
    "status": ("status", "Show where each stored series stands."),
    "alerts": ("status", "List the stored alerts."),
    "digest": ("digest", "Tell what changed, as text, Markdown, HTML or JSON."),
    "retry": ("retry", "Queue parked alerts again."),
    "test": ("research", "Test a finished sample: ADF, SADF and GSADF."),
    "fit": ("fit", "Fit a structural or Bayesian model of the bubble."),
    "simulate": ("research", "Generate prices with known bubbles."),
    "evaluate": ("research", "Measure the error rates of any settings."),
    "thresholds": ("thresholds", "Precompute a threshold table."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"{__package__}.{COMMANDS[cmd_name][0]}")
        return getattr(module, cmd_name)  # type: ignore[no-any-return]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="bubblewatch")
def cli() -> None:
    """A real-time monitor for asset-price bubbles. Start with `bubblewatch demo` or `bubblewatch replay FILE`."""


def main(arguments: list[str] | None = None) -> NoReturn:
    # The service is told everything by keys in a file.
    with_flags = (sys.argv[1:] if arguments is None else arguments)[:1] not in (["run"], ["peek"])
    token = ON_COMMAND_LINE.set(with_flags)
    try:
        _run(arguments)
    finally:
        ON_COMMAND_LINE.reset(token)


def _run(arguments: list[str] | None) -> NoReturn:
    logging.basicConfig(format="%(message)s", level=logging.WARNING, force=True)
    logging.getLogger("bubblewatch").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        cli.main(arguments, "bubblewatch", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(2, f"{error.format_message()} See --help.")
    except InputError as error:
        _fail(2, str(error))
    except Outage as error:
        _fail(1, str(error))
    except MemoryError:
        _fail(1, "out of memory: use fewer series at once, or set max_window")
    except click.Abort:
        _fail(130, "interrupted")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    sys.exit(0)


def _fail(status: int, message: str) -> NoReturn:
    click.echo(f"bubblewatch: error: {printable(' '.join(message.split()))}", err=True)
    sys.exit(status)
