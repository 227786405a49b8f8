"""The `inspect` command."""

from typing import Any

import click

from bubblewatch.cli.flags import frequency_flag, given, json_flag, reader_flags, vintage_flags
from bubblewatch.cli.help import command
from bubblewatch.cli.output import show
from bubblewatch.core.errors import InputError


@command("inspect", "inspect prices.csv")
@click.argument("file")
@json_flag
@reader_flags
@vintage_flags
@frequency_flag
def inspect_command(*, file: str, as_json: bool, **flags: Any) -> None:
    """Show what FILE holds, its first and last rows as they would be read, and the command to run next.

    It needs no configuration. To see how the service reads a feed that you have configured, use `peek`.
    """
    from bubblewatch.research.inspect import inspect

    findings = inspect(file, **given(flags))
    show(findings, as_json=as_json)
    problem = findings.to_dict()["problem"]
    if problem:
        raise InputError(problem)
