"""Turns one series' readings into its alerts and notices."""

from collections.abc import Iterator
from dataclasses import replace

from bubblewatch.core.detection.episodes import EpisodeTracker, Event
from bubblewatch.core.detection.following import past_episode, root_of, track_episodes
from bubblewatch.core.detection.grades import SeverityGrader
from bubblewatch.core.detection.notices import NoticeFactory, Point
from bubblewatch.core.periods import TimeAxis, iso
from bubblewatch.core.records import Alert, AlertKind, Cause, Episode, Notice, PastEpisode, Reading, finite, stable_id
from bubblewatch.core.records.flags import JUMP
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.engine.data_notices import data_notices
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.engine.side_tests import side_tests_of


class AlertGenerator:
    """An alert stands once it is raised. Notices and past episodes follow the data, so a revision can withdraw them.

    In every method, `begin` is the position in the series of the first of `readings`.
    """

    def __init__(
        self,
        name: str,
        config: SeriesConfig,
        observations: ObservationLog,
        calculator: ReadingCalculator,
        axis: TimeAxis,
        identity: str,
    ) -> None:
        self._name = name
        self._identity = identity
        self._settings = config.settings
        self._observations = observations
        self._calculator = calculator
        self._axis = axis
        self.notice_factory = NoticeFactory(name, config.settings, axis.format, identity)
        self._notices: list[Notice] = []  # not yet written
        self._past_episodes: list[PastEpisode] = []  # not yet written
        self.measure = config.fit.measure if config.fit else None
        self.alert_count = 0
        self._start_tracking()

    def process(self, begin: int, readings: ReadingArrays, batch: WriteBatch) -> None:
        """Raise the alerts and notices of new readings."""
        for index, event in self._events(begin, readings):
            alert = self._alert(event.kind, event.episode, begin, readings, index, cause="reading")
            batch.alerts.append(alert)
            if event.kind != "end":
                continue
            if event.episode.revised_start:
                ended = past_episode(self._name, self._calculator, event.episode, begin + index)
            else:  # the alert has it all, and its root need not be estimated twice
                ended = PastEpisode._make(getattr(alert, name) for name in PastEpisode._fields)
            self._past_episodes.append(ended)

    def process_one(self, position: int, reading: Reading, flags: int, batch: WriteBatch) -> float | None:
        """Do as `process` for the latest reading, and return its `run_up`. Most readings have nothing to tell."""
        run_up = self.run_up()
        is_idle = self.tracker.open is None and self.tracker.candidate is None
        if flags or reading.above or run_up is not None or not is_idle or self._observations.follows_gap(position):
            self.process(position, ReadingArrays.of_one(reading, flags), batch)
        return run_up

    def reprocess(self, begin: int, edited: int, readings: ReadingArrays, cause: Cause, batch: WriteBatch) -> None:
        """Go over the past again after an edit at the position `edited`. New alerts tell only of the present."""
        edited_day = self._observations.days[edited]
        earlier_notices = [notice for notice in self._notices if notice.time < edited_day]
        announced = self.tracker.open
        self._notices = []
        self._past_episodes = [episode for episode in self._past_episodes if episode.time < edited_day]
        self._start_tracking()
        for index, event in self._events(begin, readings):
            if event.kind == "end" and begin + index >= edited:
                self._past_episodes.append(past_episode(self._name, self._calculator, event.episode, begin + index))
        self._notices = earlier_notices + [notice for notice in self._notices if notice.time >= edited_day]

        found = self.tracker.open
        if announced and found and announced.direction == found.direction:
            _continue_as_announced(found, announced)
            return
        last = len(readings) - 1
        if announced:
            ended = replace(announced, end=self._observations.days[-1])
            batch.alerts.append(self._alert("end", ended, begin, readings, last, cause))
        if found:
            batch.alerts.append(self._alert("onset", found, begin, readings, last, cause))
            batch.backfilled.add(self._name)  # more corrections may be on their way

    def run_up(self) -> float | None:
        """Return the latest observation's rise if that is large, whether or not it is in an episode."""
        rise = self._grader.rises.at(len(self._observations) - 1).change
        return finite(rise) if rise >= self._settings.large_rise and self._settings.alerts else None

    def flush(self, batch: WriteBatch) -> None:
        """Hand over the notices and past episodes that are not yet written."""
        batch.notices += self._notices
        batch.episodes += self._past_episodes
        self._notices = []
        self._past_episodes = []

    def _start_tracking(self) -> None:
        self.tracker = EpisodeTracker(self._settings.confirm, self._settings.release)
        side_tests = side_tests_of(self._settings, self._observations, self._axis)
        self._grader = SeverityGrader(self._settings, self._calculator, self.notice_factory, self._axis, side_tests)

    def _events(self, begin: int, readings: ReadingArrays) -> Iterator[tuple[int, Event]]:
        """Yield each onset and end with its index in `readings`, and gather the notices on the way."""
        self._notices += data_notices(self.notice_factory, self._settings, self._observations, begin, readings.flags)
        self._note_fit_failure(begin)
        outside_episodes = self._grader.rises.new_run_ups(begin, begin + len(readings)) if self._settings.alerts else []
        opened_at = begin if self.tracker.open else None
        for index, event in track_episodes(
            self.tracker, self._grader, self._calculator, begin, readings, self._notices
        ):
            if event.kind == "onset":
                opened_at = begin + index
            elif opened_at is not None:
                outside_episodes = [at for at in outside_episodes if not opened_at <= at < begin + index]
                opened_at = None
            yield index, event
        for position in outside_episodes:
            if opened_at is None or position < opened_at:
                jumped = bool(readings.flags.item(position - begin) & JUMP)
                self._notices.append(self._grader.run_up(position, jumped=jumped))

    def _note_fit_failure(self, begin: int) -> None:
        failure = self._calculator.fit_failure
        if failure and failure.position >= begin:
            value = self._observations.values[failure.position]
            point = Point(self._observations.days[failure.position], value, value)
            self._notices.append(self.notice_factory.unfitted(point, point, failure.cause))

    def _alert(
        self, kind: AlertKind, episode: Episode, begin: int, readings: ReadingArrays, index: int, cause: Cause
    ) -> Alert:
        self.alert_count += 1
        day = self._observations.days[begin + index]
        reading = readings.reading(index)
        root = root_of(self._calculator, episode, with_interval=kind == "end")
        return Alert(
            id=stable_id(self._identity, self.alert_count, kind, episode.direction, iso(day)),
            series=self._name,
            seq=self.alert_count,
            kind=kind,
            direction=episode.direction,
            time=day,
            started=episode.start,
            peak=episode.peak,
            ended=episode.end,
            cause=cause,
            statistic=self._settings.statistic,
            value=self._observations.values[begin + index],
            bsadf=finite(reading.bsadf),
            threshold=finite(reading.threshold),
            p_value=finite(reading.p_value),
            measure=self.measure,
            estimate=finite(readings.estimate.item(index)),
            severity=episode.severity,
            escalated=episode.escalated,
            rise=episode.rise,
            rise_since=episode.rise_since,
            robust_p_value=episode.robust_p_value,
            robust_p_time=episode.robust_p_time,
            robust_p_latest=episode.robust_p_latest,
            against=self._settings.against,
            against_state=episode.against_state,
            residual_state=episode.residual_state,
            track_record=self._grader.track_record(episode.record_rise),
            label=self._settings.label,
            **root._asdict(),
        )


def _continue_as_announced(found: Episode, announced: Episode) -> None:
    """Receivers know an episode by the start that its onset gave, so that start stays. The revised one is noted."""
    found.revised_start = found.start if found.start != announced.start else None
    found.start = announced.start
    found.peak = max(found.peak, announced.start)
