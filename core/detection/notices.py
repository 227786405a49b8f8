"""The wording of notices."""

import math
from typing import NamedTuple

from bubblewatch.core.detection.feed_checks import nearest_split
from bubblewatch.core.records import Episode, FormatDay, Notice, finite, stable_id, too_frequent_id
from bubblewatch.core.settings import Settings
from bubblewatch.core.track_records import TrackRecord
from bubblewatch.core.wording import against_sentence, format_change, join_sentences, residual_sentence, robust_sentence

# From this many missing periods on, the change across them is not one step. Markets have closed for up to twelve days.
LONG_GAP = {"daily": 14, "weekly": 3, "monthly": 3, "quarterly": 2, "annual": 2}
_JUMP_CAVEAT = "That day's jump may be an error in the data."
_PERIODS = {"daily": "days", "weekly": "weeks", "monthly": "months", "quarterly": "quarters", "annual": "years"}


class Point(NamedTuple):
    day: int
    value: float  # as stored
    adjusted: float  # after `divide_by`


class NoticeFactory:
    """Makes one series' notices. Each measures a change from one point to another."""

    def __init__(self, series: str, settings: Settings, format_day: FormatDay, identity: str = "") -> None:
        """`identity` stands for the series in the notices' ids, where its name cannot."""
        self._series = series
        self._identity = identity or series
        self._settings = settings
        self._format_day = format_day
        self._name = settings.label or series
        self._subject = f"{self._name} ÷ {settings.divide_by}" if settings.divide_by else self._name

    def jump(self, before: Point, now: Point, *, mended: bool) -> Notice:
        what = f"{self._subject} jumped from {before.adjusted:.6g} to {now.adjusted:.6g} on {self._format_day(now.day)}"
        effect = (
            "The jump is left out of the tested path."
            if mended
            else "If so, it distorts later readings: correct it, or set jumps to 'mend'."
        )
        return self._notice("jump", before, now, f"{what}, which may be a typo, a split or a change of unit. {effect}")

    def possible_split(self, before: Point, now: Point) -> Notice:
        """A real crash looks the same, so this jump is never mended."""
        factor = now.adjusted / before.adjusted if before.adjusted else math.inf
        what = (
            f"{self._subject} jumped from {before.adjusted:.6g} to {now.adjusted:.6g} on {self._format_day(now.day)}, "
            "far outside its usual changes."
        )
        if split := nearest_split(factor):
            new, old = split
            kind = "split" if new > old else "reverse split"
            guess = f"That is close to a {new}-for-{old} {kind}."
            remedy = f"give the ratio {new / old:.4g} on that day in the input that `splits` names"
        else:
            guess = "That may be a new base, a split or a typo."
            remedy = "correct the data, or give the ratio on that day in the input that `splits` names"
        advice = f"If so, it can hide a later rise: {remedy}. If it was a real move, do nothing: it is tested as it is."
        return self._notice("jump", before, now, f"{what} {guess} {advice}")

    def halt(self, last_move: Point, now: Point) -> Notice:
        message = (
            f"{self._name} has stood at {now.value:.6g} since {self._format_day(last_move.day)}. "
            f"From {self._format_day(now.day)} it is not tested, until it moves again. "
            "Check whether trading is halted, the price is fixed, or the feed is stale."
        )
        return self._notice("halt", last_move, now, message)

    def rarely_moves(self, before: Point, now: Point) -> Notice:
        message = (
            f"As of {self._format_day(now.day)}, most values of {self._name} repeat the one before. "
            "That weakens the test, and can stop it. Send prices with more digits, or at a lower frequency."
        )
        return self._notice("halt", before, now, message)

    def interpolated(self, before: Point, now: Point) -> Notice:
        message = (
            f"As of {self._format_day(now.day)}, most changes of {self._name} equal the one before, "
            "as if its values were interpolated. That makes the test unreliable. "
            "Send only the observed values, and set `frequency` to theirs."
        )
        return self._notice("frequency", before, now, message, variant="interpolated")

    def seasonal(self, before: Point, now: Point) -> Notice:
        message = (
            f"As of {self._format_day(now.day)}, {self._subject} shows a seasonal pattern that is strong enough to "
            "hide a bubble. Set `seasonal` to true, or send the seasonally adjusted series."
        )
        # Revisions may move this notice's date, and it must not be sent again each time.
        return self._notice("seasonal", before, now, message)._replace(id=stable_id(self._identity, "seasonal"))

    def too_frequent(self, before: Point, now: Point, frequency: str) -> Notice:
        remedy = "set `ticks` to true" if frequency == "daily" else "set `frequency` to theirs, such as 'daily'"
        message = (
            f"Values of {self._name} keep arriving more often than its frequency, {frequency}, allows. "
            f"Each replaces the one before it in its period, so the test sees few of them: {remedy}."
        )
        return self._notice("frequency", before, now, message)._replace(id=too_frequent_id(self._identity, now.day))

    def too_rare(self, before: Point, now: Point, frequency: str) -> Notice:
        message = (
            f"Since {self._format_day(before.day)}, values of {self._name} have come less often than its frequency, "
            f"{frequency}, expects. The test then sees a bubble later, or not at all: set `frequency` to theirs."
        )
        return self._notice("frequency", before, now, message, variant="rare")

    def gap(self, before: Point, now: Point, missing: int, frequency: str) -> Notice:
        span = f"between {self._format_day(before.day)} and {self._format_day(now.day)}"
        message = (
            f"{self._name} has a gap of {missing:,} {_PERIODS[frequency]} {span}. "
            "The test takes the change across it for one step."
        )
        return self._notice("gap", before, now, message)

    def unfitted(self, last_fitted: Point, now: Point, cause: str) -> Notice:
        message = (
            f"The fundamentals of {self._name} could not be fitted up to {self._settings.fitted_until}, "
            f"so it is not tested: {cause}."
        )
        notice = self._notice("fundamentals", last_fitted, now, message)
        return notice._replace(id=stable_id(self._identity, "fundamentals", cause))

    def escalation(
        self, before: Point, now: Point, episode: Episode, track_record: TrackRecord | None, *, jumped: bool
    ) -> Notice:
        risen = self._rise_phrase(before, now)
        message = join_sentences(
            f"Warning: {self._subject} is in an explosive rise, and on {self._format_day(now.day)} was {risen}.",
            _JUMP_CAVEAT if jumped else "",
            track_record.sentence() if track_record else "",
            against_sentence(self._settings.against, episode.against_state, "up"),
            residual_sentence(episode.residual_state, "up"),
            robust_sentence(episode.robust_p_latest),
        )
        return self._notice("escalation", before, now, message)._replace(track_record=track_record)

    def run_up(self, before: Point, now: Point, track_record: TrackRecord | None, *, jumped: bool) -> Notice:
        risen = self._rise_phrase(before, now)
        message = join_sentences(
            f"{self._subject} has had a large run-up: on {self._format_day(now.day)} it was {risen}.",
            _JUMP_CAVEAT if jumped else "",
            "It is in no explosive episode, but a run-up alone has often come before a crash.",
            track_record.sentence() if track_record else "",
        )
        return self._notice("run-up", before, now, message)._replace(track_record=track_record)

    def collapse(self, high: Point, now: Point) -> Notice:
        fallen = (
            format_change(now.adjusted / high.adjusted - 1)
            if high.adjusted > 0
            else f"down {high.adjusted - now.adjusted:.6g}"
        )
        message = (
            f"The explosive rise of {self._subject} has turned: "
            f"on {self._format_day(now.day)} it was {fallen} from its high of {self._format_day(high.day)}."
        )
        return self._notice("collapse", high, now, message)

    def _rise_phrase(self, before: Point, now: Point) -> str:
        return f"{format_change(now.adjusted / before.adjusted - 1)} since {self._format_day(before.day)}"

    def _notice(self, kind: str, before: Point, now: Point, message: str, variant: str = "") -> Notice:
        """`variant` tells apart notices of one kind that can fall on the same day."""
        return Notice(
            id=stable_id(self._identity, kind + variant, now.day),
            series=self._series,
            time=now.day,
            kind=kind,
            value=now.value,
            since=before.day,
            change=finite(now.adjusted / before.adjusted - 1 if before.adjusted > 0 else math.nan),
            message=message,
        )
