"""What `test` returns."""

from typing import TYPE_CHECKING, Any, NamedTuple

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import STATISTIC_NAMES, Episode
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.text.summaries import summarise_test, table_of_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bubblewatch.sinks.report.figures import Plots
    from bubblewatch.sinks.report.panels import Span


class TestedSeries(NamedTuple):
    sample: Sample
    readings: ReadingArrays
    episodes: list[Episode]  # whose times are positions in the sample


class SampleTests(Findings):
    """The findings of `test`, which can be plotted."""

    def __init__(self, content: dict[str, Any], tested: dict[str, TestedSeries]) -> None:
        super().__init__(content, summarise_test(content), table_of_test(content))
        self._tested = tested

    def plot(
        self, series: str | None = None, *, ax: "Plots" = None, title: str = "", unit: str = "", source: str = ""
    ) -> "Figure":
        """Draw one series with its statistic and episodes or, for a panel, who was explosive when.

        It takes the arguments of `Result.plot`, and returns a matplotlib figure.
        """
        from bubblewatch.sinks.report.captions import Caption
        from bubblewatch.sinks.report.figures import History, history_figure
        from bubblewatch.sinks.report.heatmap import Strip
        from bubblewatch.sinks.report.panel_figures import overview_figure
        from bubblewatch.sinks.report.panels import Panel

        chosen = [tested for name, tested in self._tested.items() if series in (None, name)]
        if not chosen:
            raise InputError(f"no series {series!r}; the findings have {', '.join(map(repr, self._tested))}")
        sample, readings, _ = chosen[0]
        settings = sample.config.settings
        caption = Caption(title=title, source=source or settings.credit or "")
        if len(chosen) > 1:
            strips = [
                Strip(one.sample.name, "", None, one.sample.days[0], one.sample.days[-1], _spans(one), "")
                for one in chosen
            ]
            return overview_figure(strips, caption, ax, time_axis=sample.axis)
        statistic = f"{STATISTIC_NAMES[settings.statistic]} against its threshold (dashed)"
        unit = unit or settings.unit or ""
        price = f"Price, in {unit}" if unit else "Price"
        panels = [Panel(price, sample.values()), Panel(statistic, readings.bsadf, readings.threshold)]
        data_date = sample.axis.name(sample.days[-1], settings.frequency)
        history = History(sample.name, sample.days, sample.axis, data_date, panels, _spans(chosen[0]))
        return history_figure(history, caption, ax)

    def _of_series(self, series: dict[str, Any]) -> "SampleTests":
        return SampleTests({"series": [series]}, {series["name"]: self._tested[series["name"]]})


def _spans(tested: TestedSeries) -> "list[Span]":
    from bubblewatch.sinks.report.panels import episode_spans

    days = tested.sample.days
    spans = []
    for episode in tested.episodes:
        spans += episode_spans(episode.direction, days[episode.start], None, days[episode.end or -1])
    return spans
