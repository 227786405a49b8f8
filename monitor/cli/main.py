"""The entry point, and the exit statuses: 0 done, 1 failed while running, 2 bad usage or input."""

import importlib
import logging
import os
import sys
from contextlib import nullcontext
from contextvars import copy_context
from typing import NamedTuple, NoReturn, TextIO

import click
from click.shell_completion import CompletionItem

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.option_names import CONFIGURED_BY_FILE, ON_COMMAND_LINE
from bubblewatch.sinks.text.tables import printable


class _Listing(NamedTuple):
    module: str  # in commands/; the command is its function NAME_command
    summary: str


# The summaries are kept here so that --help imports no command.
COMMANDS_BY_JOB = {
    "Start here": {
        "demo": _Listing("demo", "Try it on bundled prices, or open a demo desk."),
        "inspect": _Listing("inspect", "Show how a file would be read, before you backtest it."),
        "replay": _Listing("replay", "Backtest a file as if its prices were arriving."),
    },
    "Run live": {
        "init": _Listing("service", "Write a configuration for your files or URLs."),
        "run": _Listing("service", "Run the live service and its desk."),
        "peek": _Listing("service", "Show how a configured feed's messages would be read."),
        "publish": _Listing("service", "Send a file's observations to Kafka."),
    },
    "See what is stored": {
        "status": _Listing("status", "Show where each series stands."),
        "alerts": _Listing("status", "List the alerts."),
        "digest": _Listing("digest", "Tell what changed lately."),
    },
    "Respond and maintain": {
        "ack": _Listing("acts", "Say that you have seen a series' open episode."),
        "note": _Listing("acts", "Comment on a series."),
        "mute": _Listing("acts", "Hold back a series' or a group's new alerts until a date."),
        "unmute": _Listing("acts", "End a mute."),
        "retry": _Listing("status", "Send again the alerts that a receiver refused."),
        "series": _Listing("series", "Drop or rename stored series."),
    },
    "Research": {
        "test": _Listing("research", "Was this finished sample explosive? (ADF, SADF, GSADF)"),
        "score": _Listing("score", "How often did a crash follow the signals in real prices?"),
        "evaluate": _Listing("research", "How often are these settings wrong on simulated prices?"),
        "fit": _Listing("fit", "Fit a structural or Bayesian model of the bubble."),
        "simulate": _Listing("research", "Generate prices with known bubbles."),
        "thresholds": _Listing("thresholds", "Show or precompute the thresholds of some settings."),
    },
}
COMMANDS = {name: listing for listings in COMMANDS_BY_JOB.values() for name, listing in listings.items()}
# These commands are set up by keys in a file, so their errors name keys where others name flags.
_TAKE_A_CONFIGURATION = ("run", "peek")


class _LazyGroup(click.Group):
    """Imports a command's module only when the command is called."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"{__package__}.commands.{COMMANDS[cmd_name].module}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        name_width = max(map(len, COMMANDS))
        for job, listings in COMMANDS_BY_JOB.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(name_width), listing.summary) for name, listing in listings.items()])

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """click's own would import every command."""
        if incomplete.startswith("-"):
            return super().shell_complete(ctx, incomplete)
        names = [name for name in COMMANDS if name.startswith(incomplete)]
        return [CompletionItem(name, help=COMMANDS[name].summary) for name in names]


class _LogHandler(logging.StreamHandler[TextIO]):
    """Takes any progress bar off the terminal while it writes a line."""

    def emit(self, record: logging.LogRecord) -> None:
        bars = sys.modules.get("tqdm")  # it is imported only to show a bar
        with bars.tqdm.external_write_mode(file=sys.stderr) if bars else nullcontext():
            super().emit(record)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="bubblewatch")
def cli() -> None:
    """A real-time monitor for asset-price bubbles. `bubblewatch COMMAND --help` shows a command's examples."""


def main(arguments: list[str] | None = None) -> NoReturn:
    words = sys.argv[1:] if arguments is None else arguments
    command_name = words[0] if words else None
    context = copy_context()
    context.run(CONFIGURED_BY_FILE.set, command_name in _TAKE_A_CONFIGURATION)
    context.run(ON_COMMAND_LINE.set, command_name not in _TAKE_A_CONFIGURATION)
    _configure_output()
    context.run(_run, arguments)


def _configure_output() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING, handlers=[_LogHandler()], force=True)
    logging.getLogger("bubblewatch").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _run(arguments: list[str] | None) -> NoReturn:
    """Run the command, and exit with the status that fits its outcome."""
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
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    sys.exit(0)


def _fail(status: int, message: str) -> NoReturn:
    one_line = " ".join(message.split())
    click.echo(f"bubblewatch: error: {printable(one_line)}", err=True)
    sys.exit(status)
