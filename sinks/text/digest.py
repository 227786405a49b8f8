"""What changed since some time, for a person or a program."""

import re
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert, Notice, format_change, stable_id
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.sinks.store import desk
from bubblewatch.sinks.text.status import series_row, trigger_sentence
from bubblewatch.sinks.text.tables import printable

_SECONDS = {"h": 3600, "d": 86_400, "w": 7 * 86_400, "m": 31 * 86_400, "y": 366 * 86_400}
_MESSAGE = 6000  # characters; Teams takes 28 kB


class Since(NamedTuple):
    day: str
    moment: float

    @classmethod
    def of(cls, text: str) -> "Since":
        with suppress(ValueError, OverflowError, OSError):
            if span := re.fullmatch(r"([0-9]{1,6})([hdwmy])", text):
                moment = time.time() - int(span[1]) * _SECONDS[span[2]]
                return cls(datetime.fromtimestamp(moment, UTC).date().isoformat(), moment)
            day = date.fromisoformat(text + {4: "-01-01", 7: "-01"}.get(len(text), ""))
            return cls(day.isoformat(), datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())
        raise InputError(
            f"since must be a date such as 2024-06-30, or a span such as 12h, 7d, 2w, 3m or 1y, not {text[:40]!r}"
        )


class Digest(NamedTuple):
    since: str
    tallies: list[desk.GroupCounts]
    whole_groups: list[desk.GroupCounts]  # unfiltered
    changes: list[Alert | Notice]  # the latest first
    more: bool  # whether there are earlier changes
    hot: list[SeriesState]
    near: list[SeriesState]

    @classmethod
    def of(
        cls, connection: Connection, chosen: desk.SeriesFilter, since: Since | None, changes: int, series: int
    ) -> "Digest":
        """By default, since a month before the latest observation."""
        tallies, whole_groups = desk.tallies(connection, chosen)
        latest = min([max((tally.latest for tally in tallies), default="9"), date.today().isoformat()])
        since = since or Since.of(iso(max(1, date.fromisoformat(latest).toordinal() - 31)))
        found = desk.changes(connection, chosen, *since, changes + 1)
        hot = desk.in_episode(connection, chosen, series)
        near = desk.nearest_threshold(connection, chosen, min(series, 8))
        return cls(
            since=since.day,
            tallies=tallies,
            whole_groups=whole_groups,
            changes=found[:changes],
            more=len(found) > changes,
            hot=hot,
            near=near,
        )

    def total(self, name: str) -> int:
        return sum(getattr(tally, name) for tally in self.tallies)

    @property
    def headline(self) -> str:
        series, rises, warnings, falls = map(self.total, ("series", "rises", "warnings", "falls"))
        graded = f" ({warnings:,} at warning)" if rises else ""
        return f"{series:,} series: {rises:,} in an explosive rise{graded} and {falls:,} in an explosive fall."

    @property
    def more_hot(self) -> int:
        return self.total("rises") + self.total("falls") - len(self.hot)

    def sections(self) -> dict[str, list[str]]:
        changes = [f"{iso(event.time)} {event.kind}: {event.sentence()}" for event in self.changes]
        hot = list(map(_episode_line, self.hot))
        return {
            f"Changed since {self.since}": changes + ["And earlier ones."] * self.more or ["Nothing."],
            "In an episode": hot + [f"And {self.more_hot:,} more."] * bool(self.more_hot) or ["None."],
            "Nearest their thresholds": [
                f"{s.name}: {s.bsadf:.2f} against {s.threshold:.2f}. {trigger_sentence(s)}".strip() for s in self.near
            ]
            or ["None."],
        }

    def text(self) -> str:
        parts = ["\n  ".join([title, *map(printable, lines)]) for title, lines in self.sections().items()]
        return "\n\n".join([self.headline, *parts])

    def markdown(self) -> str:
        parts = ["\n- ".join([f"## {title}\n", *map(_literal, lines)]) for title, lines in self.sections().items()]
        return "\n\n".join(["# bubblewatch digest", self.headline, *parts])

    # With these, a receiver sends it as it does a notice.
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
        text = self.text()
        return text if len(text) <= _MESSAGE else text[:_MESSAGE].rpartition("\n")[0] + "\n…"

    def as_json(self) -> dict[str, Any]:
        events = {
            name: [e.as_json() for e in self.changes[::-1] if isinstance(e, kind)] for name, kind in desk.EVENTS.items()
        }
        return {
            "id": self.id,
            "kind": self.kind,
            "since": self.since,
            "message": self.sentence(),
            "counts": {name: self.total(name) for name in ("series", "rises", "warnings", "falls")},
            **events,
            "truncated": self.more or bool(self.more_hot),
            "open": list(map(series_row, self.hot)),
            "nearest": list(map(series_row, self.near)),
        }


def _episode_line(s: SeriesState) -> str:
    if s.direction != "up":
        return f"{s.name}: falling since {s.started}"
    grade = f"a warning since {s.escalated}" if s.escalated else "a watch"
    risen = f"; at most {format_change(s.rise)} in {s.settings.rise_years:g} years" if s.rise else ""
    return f"{s.name}: rising since {s.started}, {grade}{risen}"


def _literal(text: str) -> str:
    """Markdown that shows this text, with no link, tag or mention."""
    text = re.sub(
        r"[\\`*_\[\]~|#$@!]|:(?=//)|(?<=www)\.|^[-+]|(?:(?<=^\d)|(?<=^\d\d))[.)]", r"\\\g<0>", printable(text)
    )
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
