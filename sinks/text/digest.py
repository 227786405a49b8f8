"""The digest: what changed since some time, which series are in an episode, and which are near their thresholds."""

import html
import re
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert, Notice, stable_id
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.core.wording import format_change, format_years
from bubblewatch.sinks.spans import span_seconds
from bubblewatch.sinks.store.reads import desk
from bubblewatch.sinks.text.status import series_row, trigger_sentence
from bubblewatch.sinks.text.tables import printable

_DEFAULT_DAYS = 31
_MAX_NEAREST = 8
_MAX_MESSAGE_CHARACTERS = 6000  # Teams takes 28 kB
_MARKDOWN_SYNTAX = re.compile(
    r"""
      [\\`*_\[\]~|#$@!]                 # emphasis, code, links, tables, headings, formulas and mentions
    | :(?=//) | (?<=www)\.              # addresses, which become links by themselves
    | ^[-+]                             # a bullet
    | (?:(?<=^\d)|(?<=^\d\d))[.)]       # a numbered item
    """,
    re.VERBOSE,
)


class Since(NamedTuple):
    """The time from which a digest tells changes."""

    day: str  # ISO
    epoch_seconds: float

    @classmethod
    def of(cls, text: str) -> "Since":
        """Parse a date, a month, a year, or a span back from now such as `7d`. Raises `InputError` otherwise."""
        with suppress(ValueError, OverflowError, OSError):
            seconds = span_seconds(text)
            if seconds is not None:
                start = time.time() - seconds
                return cls(datetime.fromtimestamp(start, UTC).date().isoformat(), start)
            day = _first_day_of(text)
            midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
            return cls(day.isoformat(), midnight.timestamp())
        raise InputError(
            f"since must be a date such as 2024-06-30, or a span such as 12h, 7d, 2w, 3m or 1y, not {text[:40]!r}"
        )


class Digest(NamedTuple):
    since: str
    tallies: list[desk.GroupCounts]  # of the series that pass the filter
    whole_groups: list[desk.GroupCounts]  # of all series
    changes: list[Alert | Notice]  # the latest first
    has_earlier_changes: bool  # whether the limit cut `changes` short
    in_episode: list[SeriesState]
    run_ups: list[SeriesState]  # that have a large rise while the test is quiet
    nearest: list[SeriesState]  # to their thresholds

    @classmethod
    def of(
        cls,
        connection: Connection,
        series_filter: desk.SeriesFilter,
        since: Since | None,
        max_changes: int,
        max_series: int,
        now: float | None = None,
    ) -> "Digest":
        """Read a digest from the database. By default it starts a month before the latest observation.

        `now`, in epoch seconds, is the time at which a series counts as overdue or not.
        """
        tallies, whole_groups = desk.tallies(connection, series_filter)
        since = since or _default_since(tallies)
        # One more than the limit shows whether there are earlier changes.
        changes = desk.changes(connection, series_filter, since.day, since.epoch_seconds, max_changes + 1)
        return cls(
            since=since.day,
            tallies=tallies,
            whole_groups=whole_groups,
            changes=changes[:max_changes],
            has_earlier_changes=len(changes) > max_changes,
            in_episode=desk.in_episode(connection, series_filter, max_series),
            run_ups=desk.run_ups(connection, series_filter, max_series),
            nearest=desk.nearest_threshold(
                connection, series_filter, min(max_series, _MAX_NEAREST), now or time.time()
            ),
        )

    def total(self, name: str) -> int:
        """Return the sum over all groups of `series`, `rises`, `warnings`, `falls` or `run_ups`."""
        return sum(getattr(counts, name) for counts in self.tallies)

    @property
    def headline(self) -> str:
        rises = f"{self.total('rises'):,} in an explosive rise"
        if self.total("rises"):
            rises += f" ({self.total('warnings'):,} at warning)"
        headline = f"{self.total('series'):,} series: {rises} and {self.total('falls'):,} in an explosive fall."
        if run_ups := self.total("run_ups"):
            headline += f" Large run-ups with no explosive rise: {run_ups:,}."
        return headline

    @property
    def unlisted_run_ups(self) -> int:
        return self.total("run_ups") - len(self.run_ups)

    @property
    def unlisted_episodes(self) -> int:
        """The number of series in an episode that the limit kept out of `in_episode`."""
        return self.total("rises") + self.total("falls") - len(self.in_episode)

    def sections(self) -> dict[str, list[str]]:
        """Return the lines of each section, by the section's title."""
        change_lines = [f"{iso(event.time)} {event.kind}: {event.sentence()}" for event in self.changes]
        if self.has_earlier_changes:
            change_lines.append("And earlier ones.")
        episode_lines = [_episode_line(state) for state in self.in_episode]
        if self.unlisted_episodes:
            episode_lines.append(f"And {self.unlisted_episodes:,} more.")
        run_up_lines = [_run_up_line(state) for state in self.run_ups]
        if self.unlisted_run_ups:
            run_up_lines.append(f"And {self.unlisted_run_ups:,} more.")
        nearest_lines = [_nearest_line(state) for state in self.nearest]
        return {
            f"Changed since {self.since}": change_lines or ["Nothing."],
            "In an episode": episode_lines or ["None."],
            "Large run-ups with no explosive rise": run_up_lines or ["None."],
            "Nearest their thresholds": nearest_lines or ["None."],
        }

    def text(self) -> str:
        paragraphs = [self.headline]
        for title, lines in self.sections().items():
            items = [f"  {printable(line)}" for line in lines]
            paragraphs.append("\n".join([title, *items]))
        return "\n\n".join(paragraphs)

    def markdown(self) -> str:
        paragraphs = ["# bubblewatch digest", self.headline]
        for title, lines in self.sections().items():
            paragraphs.append(f"## {title}")
            paragraphs.append("\n".join(f"- {_escape_markdown(line)}" for line in lines))
        return "\n\n".join(paragraphs)

    # The remaining members are those of a notice, so that a receiver can send a digest in the same way.
    @property
    def id(self) -> str:
        return stable_id("digest", self.text())

    @property
    def series(self) -> str:
        return ""

    @property
    def kind(self) -> str:
        return "digest"

    def sentence(self) -> str:
        """Return the text, cut at the end of a line if it is too long for a chat message."""
        text = self.text()
        if len(text) <= _MAX_MESSAGE_CHARACTERS:
            return text
        whole_lines, _, _ = text[:_MAX_MESSAGE_CHARACTERS].rpartition("\n")
        return whole_lines + "\n…"

    def as_json(self) -> dict[str, Any]:
        events = {}
        for name, event_type in desk.EVENTS.items():
            events[name] = [event.as_json() for event in reversed(self.changes) if isinstance(event, event_type)]
        return {
            "id": self.id,
            "kind": self.kind,
            "since": self.since,
            "message": self.sentence(),
            "counts": {name: self.total(name) for name in ("series", "rises", "warnings", "falls")},
            **events,
            "truncated": self.has_earlier_changes or self.unlisted_episodes != 0 or self.unlisted_run_ups != 0,
            "open": [series_row(state) for state in self.in_episode],
            "run_ups": [series_row(state) for state in self.run_ups],
            "nearest": [series_row(state) for state in self.nearest],
        }


def _first_day_of(text: str) -> date:
    """Return the first day of an ISO year, month or date."""
    if len(text) == len("2024"):
        text += "-01-01"
    elif len(text) == len("2024-06"):
        text += "-01"
    return date.fromisoformat(text)


def _default_since(tallies: list[desk.GroupCounts]) -> Since:
    """Return a month before the latest observation, or before today if that is earlier."""
    today = date.today().isoformat()
    latest = max((counts.latest for counts in tallies), default=today)
    end = date.fromisoformat(min(latest, today)).toordinal()
    return Since.of(iso(max(1, end - _DEFAULT_DAYS)))


def _episode_line(state: SeriesState) -> str:
    if state.direction != "up":
        return f"{state.display_name}: falling since {state.started}"
    severity = f"a warning since {state.escalated}" if state.escalated else "a watch"
    line = f"{state.display_name}: rising since {state.started}, {severity}"
    if state.rise is None:
        return line
    years = format_years(state.settings.rise_years)
    if state.rise <= 0:
        return f"{line}; a rebound, still below its level of {years} before"
    return f"{line}; at most {format_change(state.rise)} in {years}"


def _run_up_line(state: SeriesState) -> str:
    rise = f"{format_change(state.run_up or 0)} in {format_years(state.settings.rise_years)}"
    return f"{state.display_name}: {rise}, as of {state.time}"


def _nearest_line(state: SeriesState) -> str:
    reading = f"{state.bsadf:.2f} against {state.threshold:.2f} on {state.time}"
    return f"{state.display_name}: {reading}. {trigger_sentence(state)}".strip()


def _escape_markdown(text: str) -> str:
    """Return Markdown that shows this text, with no link, tag or mention."""
    escaped = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(text))
    return html.escape(escaped, quote=False)
