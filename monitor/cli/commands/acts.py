"""The `ack`, `note`, `mute` and `unmute` commands. They write to the database, so they need no token."""

import getpass
import time
from contextlib import suppress
from typing import Any

import click
from sqlalchemy import Connection

from bubblewatch.cli.database import config_flag, db_flag, write_database
from bubblewatch.cli.flags import Command, json_flag
from bubblewatch.cli.help import command
from bubblewatch.cli.output import print_json
from bubblewatch.core.errors import InputError, NotFound
from bubblewatch.sinks.acts import Mute, MuteRequest, RemarkRequest, UnmuteRequest, iso_time, parse_request
from bubblewatch.sinks.spans import span_seconds
from bubblewatch.sinks.store import acts
from bubblewatch.sinks.text.tables import printable

_note_flag = click.option("--note", default="", metavar="TEXT", help="Why.")
_group_flag = click.option("--group", "is_group", is_flag=True, help="NAME is a group, not a series.")


def _shared_flags(command: Command) -> Command:
    by_flag = click.option("--by", metavar="NAME", help="Who does this.  [default: your login name]")
    return by_flag(db_flag(config_flag(json_flag(command))))


@command("ack", 'ack prices --note "Seen. We are cutting the position."')
@click.argument("name")
@_note_flag
@_shared_flags
def ack_command(*, name: str, note: str, by: str | None, db: str | None, config: str | None, as_json: bool) -> None:
    """Say that you have seen the open episode of the series NAME. That holds until it escalates or ends."""
    request = parse_request(RemarkRequest, {"series": name, "by": _user(by), "note": note})
    remark = write_database(db, config, lambda connection: acts.add_remark(connection, "ack", request))
    _tell(remark.as_json(), f"acknowledged the episode of {name}", as_json=as_json)


@command("note", 'note prices "The index was re-based in March."')
@click.argument("name")
@click.argument("text")
@_shared_flags
def note_command(*, name: str, text: str, by: str | None, db: str | None, config: str | None, as_json: bool) -> None:
    """Add the comment TEXT to the timeline of the series NAME."""
    request = parse_request(RemarkRequest, {"series": name, "by": _user(by), "note": text})
    remark = write_database(db, config, lambda connection: acts.add_remark(connection, "note", request))
    _tell(remark.as_json(), f"added a note to {name}", as_json=as_json)


@command("mute", 'mute prices --until 2030-01-31 --note "Under review."', "mute metals --group --for 2w")
@click.argument("name")
@click.option("--until", metavar="DATE", help="The mute's last day, in UTC; or an ISO time.")
@click.option("--for", "span", metavar="SPAN", help="Or its length in hours, days or weeks, such as 12h, 7d or 2w.")
@_group_flag
@_note_flag
@_shared_flags
def mute_command(
    *,
    name: str,
    until: str | None,
    span: str | None,
    is_group: bool,
    note: str,
    by: str | None,
    db: str | None,
    config: str | None,
    as_json: bool,
) -> None:
    """Hold back the new alerts of the series NAME until a date. They are still stored and shown.

    Receivers are still told when an earlier episode ends. `bubblewatch status` shows which series are muted.
    """
    if (until is None) == (span is None):
        raise InputError("say when the mute ends: pass either --until DATE or --for SPAN")
    if span is not None:
        until = _time_after(span)
    target = "group" if is_group else "series"
    request = parse_request(MuteRequest, {target: name, "until": until, "by": _user(by), "note": note})
    try:
        mute = write_database(db, config, lambda connection: acts.add_mute(connection, request))
    except NotFound as error:
        advice = "" if is_group else ": `bubblewatch status` lists the series. For a group, pass --group"
        raise InputError(f"{error}{advice}") from None
    _tell(mute.as_json(), f"muted {mute.target} until {mute.until}", as_json=as_json)


@command("unmute", "unmute prices")
@click.argument("name")
@_group_flag
@_note_flag
@_shared_flags
def unmute_command(
    *, name: str, is_group: bool, note: str, by: str | None, db: str | None, config: str | None, as_json: bool
) -> None:
    """End the mutes of the series NAME. If an episode began meanwhile, receivers are told of it once."""
    request = parse_request(UnmuteRequest, {"by": _user(by), "note": note})

    def end_mutes(connection: Connection) -> tuple[list[Mute], list[Mute]]:
        own = [mute for mute in acts.active_mutes(connection) if (mute.group if is_group else mute.series) == name]
        ended = [acts.end_mute(connection, mute.id, request) for mute in own]
        of_its_group = [] if is_group else [mute for mute in acts.mutes(connection, name) if mute.active]
        return ended, of_its_group

    ended, remaining = write_database(db, config, end_mutes)
    still_muted = f"{remaining[0].target} is muted: to end that, name the group and pass --group" if remaining else ""
    if not ended:
        raise InputError(still_muted or f"{name!r} is not muted")
    line = f"unmuted {ended[0].target}" + (f", but {still_muted}" if remaining else "")
    _tell({"mutes": [mute.as_json() for mute in ended]}, line, as_json=as_json)


def _time_after(span: str) -> str:
    # The unit "m" is left out: whoever meant 30 minutes would silence the series for 30 months.
    seconds = span_seconds(span, units="hdw")
    if not seconds:
        raise InputError(f"--for must be a number of hours, days or weeks, such as 12h, 7d or 2w, not {span[:40]!r}")
    try:
        return iso_time(time.time() + seconds)
    except (ValueError, OverflowError):
        raise InputError(f"--for {span} would end after the year 9999") from None


def _user(by: str | None) -> str:
    if by is not None:
        return by
    with suppress(KeyError, OSError):
        return getpass.getuser()
    raise InputError("your login name is unknown: pass --by")


def _tell(content: dict[str, Any], line: str, *, as_json: bool) -> None:
    if as_json:
        print_json(content)
    else:
        click.echo(printable(line))
