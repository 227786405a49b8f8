"""Turns readings into episodes. Times are whole numbers here; the caller knows what they count."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from bubblewatch.core.records import Episode, Reading

if TYPE_CHECKING:
    from bubblewatch.core.readings import ReadingArrays


class Event(NamedTuple):
    """An onset holds the open episode itself, which goes on changing."""

    kind: Literal["onset", "end"]
    episode: Episode


_NOTHING: tuple[Event, ...] = ()


class EpisodeTracker:
    """`confirm` readings in a row above the threshold, in one direction, open an episode.

    It ends after `release` readings in a row that do not support it, or once one in the other direction opens.
    """

    __slots__ = ("candidate", "confirm", "lapse", "lapsed_at", "open", "release", "streak")

    def __init__(self, confirm: int, release: int) -> None:
        self.confirm = confirm
        self.release = release
        self.open: Episode | None = None
        self.candidate: Episode | None = None
        self.streak = self.lapse = self.lapsed_at = 0

    def relevant(self, readings: "ReadingArrays") -> Iterator[tuple[int, Reading]]:
        """Yield the readings that `step` must see, each with its index. Most are quiet, and can be skipped."""
        index = 0
        count = len(readings)
        for next_above in [*readings.above.nonzero()[0].tolist(), count]:
            while index < count and index <= next_above:
                if self.open is None and self.candidate is None:
                    index = next_above
                if index < count:
                    yield index, readings.reading(index)
                    index += 1

    def step(self, time: int, reading: Reading) -> tuple[Event, ...]:
        if self.open is None and not reading.bsadf > reading.threshold:
            self.candidate = None
            self.streak = 0
            return _NOTHING
        direction = reading.direction
        if self.open and direction == self.open.direction:
            self.candidate = None
            self.streak = 0
            self.lapse = 0
            _mark_peak(self.open, time, reading)
            return _NOTHING

        if direction is None:
            self.candidate = None
            self.streak = 0
        elif self.candidate and self.candidate.direction == direction:
            self.streak += 1
            _mark_peak(self.candidate, time, reading)
        else:
            self.candidate = _begin(direction, time, reading)
            self.streak = 1

        events: tuple[Event, ...] = ()
        confirmed = self.streak >= self.confirm
        if self.open:
            self.lapsed_at = self.lapsed_at if self.lapse else time
            self.lapse += 1
            if confirmed or self.lapse >= self.release:
                events += (Event("end", replace(self.open, end=self.lapsed_at)),)
                self.open = None
                self.lapse = 0
        if self.candidate and confirmed:
            events += (Event("onset", self.candidate),)
            self.open = self.candidate
            self.candidate = None
            self.streak = 0
        return events

    def dump(self) -> dict[str, Any]:
        """The state as JSON data; empty while nothing is afoot."""
        state: dict[str, Any] = {name: asdict(e) for name in ("open", "candidate") if (e := getattr(self, name))}
        return state and state | {"streak": self.streak, "lapse": self.lapse, "lapsed_at": self.lapsed_at}

    def load(self, state: dict[str, Any]) -> Self:
        for name, value in state.items():
            setattr(self, name, Episode(**value) if isinstance(value, dict) else value)
        return self


def _begin(direction: str, time: int, reading: Reading) -> Episode:
    return Episode(direction=direction, start=time, peak=time, peak_bsadf=reading.bsadf, peak_window=reading.window)


def _mark_peak(episode: Episode, time: int, reading: Reading) -> None:
    if reading.bsadf > episode.peak_bsadf:
        episode.peak = time
        episode.peak_bsadf = reading.bsadf
        episode.peak_window = reading.window
