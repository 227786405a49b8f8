"""`inspect`."""

from typing import Any

import click

from bubblewatch.cli.flags import flags_of, given, json_flag, reader_flags, show
from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import Settings


@click.command()
@click.argument("file")
@json_flag
@reader_flags
@flags_of(Settings, leave=set(Settings.model_fields) - {"frequency"})
def inspect(file: str, as_json: bool, **flags: Any) -> None:
    """Show what FILE holds, its first and last rows as they would be read, and the command to run next."""
    from bubblewatch.research import inspect as inspection

    found = inspection.inspect(file, **given(flags))
    show(found, as_json)
    if problem := found.to_dict()["problem"]:
        raise InputError(problem)
