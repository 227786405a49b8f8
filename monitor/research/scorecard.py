"""What `score` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.track_records import PanelCounts, Step
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import files
from bubblewatch.sinks.text.scores import conclusions, detector_rows, heading, rise_rows, rule_rows
from bubblewatch.sinks.text.tables import format_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bubblewatch.sinks.report.figures import Plots

MAX_PANEL_NAME = 200


class Scorecard(Findings):
    """Prints as a table, and is a mapping in the shape of `score --json`."""

    def __init__(self, content: dict[str, Any]) -> None:
        paragraphs = [heading(content), format_table(rule_rows(content)), "\n".join(conclusions(content))]
        paragraphs.append(f"By the size of the run-up:\n{format_table(rise_rows(content))}")
        if len(content["detectors"]) > 1:
            paragraphs.append(format_table(detector_rows(content)))
        super().__init__(content, "\n\n".join(paragraphs), rule_rows(content))

    def plot(self, *, ax: "Plots" = None) -> "Figure":
        """Return a figure of how often a crash followed each kind of signal, and of the average price around it.

        `ax` is one matplotlib Axes for the first part, or two for both.
        """
        from bubblewatch.sinks.report.figures import score_figure

        return score_figure(self.to_dict(), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the counts of `by_rise` as JSON. The setting `track_record` puts them into alerts."""
        files.write_atomically(Path(path), _panel_counts(self).model_dump_json(indent=2).encode())

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report, with the average path around each kind of signal."""
        from bubblewatch.sinks.report.pages import score_report  # matplotlib is slow to import

        files.write_atomically(Path(path), score_report(self.to_dict()).encode())


def _panel_counts(scorecard: Scorecard) -> PanelCounts:
    return PanelCounts(
        panel=scorecard["panel"],
        first_year=scorecard["first_year"],
        last_year=scorecard["last_year"],
        rise_years=scorecard["settings"]["rise_years"],
        fall=scorecard["fall"],
        fall_years=scorecard["years"],
        base_rate=scorecard["base_rate"],
        steps=tuple(
            Step(rise=row["rise"], cases=row["signals"], crashes=row["crashes"]) for row in scorecard["by_rise"]
        ),
    )
