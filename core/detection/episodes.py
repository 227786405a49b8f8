"""Turns readings into episodes. Times are whole numbers here; the caller knows what they count."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from bubblewatch.core.records import AlertKind, Episode, Reading

if TYPE_CHECKING:
    from bubblewatch.core.records.readings import ReadingArrays


class Event(NamedTuple):
    """An onset holds the open episode itself, which goes on changing."""

    kind: AlertKind
    episode: Episode


class EpisodeTracker:
    """`confirm` readings in a row above the threshold, in one direction, open an episode.

    It ends after `release` readings in a row that do not support it, or once one in the other direction opens.
    """

    __slots__ = ("candidate", "confirm", "lapse", "lapsed_at", "open", "release", "streak")

    def __init__(self, confirm: int, release: int) -> None:
        self.confirm = confirm
        self.release = release
        self.open: Episode | None = None
        self.candidate: Episode | None = None  # an episode that is not yet confirmed
        self.streak = 0  # the candidate's readings
        self.lapse = 0  # readings in a row that have not supported the open episode
        self.lapsed_at = 0  # the time of the first of them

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
        """Take in the next reading, and return the end and the onset that it causes, in that order."""
        direction = reading.direction
        if self.open and direction == self.open.direction:
            self._drop_candidate()
            self.lapse = 0
            _mark_peak(self.open, time, reading)
            return ()

        if direction is None:
            self._drop_candidate()
        elif self.candidate and self.candidate.direction == direction:
            self.streak += 1
            _mark_peak(self.candidate, time, reading)
        else:
            self.candidate = _begin(direction, time, reading)
            self.streak = 1

        events = []
        confirmed = self.streak >= self.confirm
        if self.open:
            if not self.lapse:
                self.lapsed_at = time
            self.lapse += 1
            if confirmed or self.lapse >= self.release:
                events.append(Event("end", replace(self.open, end=self.lapsed_at)))
                self.open = None
                self.lapse = 0
        if self.candidate and confirmed:
            events.append(Event("onset", self.candidate))
            self.open = self.candidate
            self._drop_candidate()
        return tuple(events)

    def dump(self) -> dict[str, Any]:
        """Return the state as JSON data, which is empty while there is no episode or candidate. It is stored."""
        if self.open is None and self.candidate is None:
            return {}
        state: dict[str, Any] = {}
        if self.open:
            state["open"] = asdict(self.open)
        if self.candidate:
            state["candidate"] = asdict(self.candidate)
        return state | {"streak": self.streak, "lapse": self.lapse, "lapsed_at": self.lapsed_at}

    def load(self, state: dict[str, Any]) -> Self:
        """Take up the state that `dump` returned."""
        self.open = Episode(**state["open"]) if "open" in state else None
        self.candidate = Episode(**state["candidate"]) if "candidate" in state else None
        self.streak = state.get("streak", 0)
        self.lapse = state.get("lapse", 0)
        self.lapsed_at = state.get("lapsed_at", 0)
        return self

    def _drop_candidate(self) -> None:
        self.candidate = None
        self.streak = 0


def _begin(direction: str, time: int, reading: Reading) -> Episode:
    return Episode(direction=direction, start=time, peak=time, peak_bsadf=reading.bsadf, peak_window=reading.window)


def _mark_peak(episode: Episode, time: int, reading: Reading) -> None:
    if reading.bsadf > episode.peak_bsadf:
        episode.peak = time
        episode.peak_bsadf = reading.bsadf
        episode.peak_window = reading.window
