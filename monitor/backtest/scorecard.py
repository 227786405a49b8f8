"""What `score` returns."""

import os
from pathlib import Path
from typing import Any

from bubblewatch.backtest.findings import Findings
from bubblewatch.sinks import export
from bubblewatch.sinks.scores import comparison, heading, reading_of, rule_rows


class Scorecard(Findings):
    """Prints as a table, and is a mapping in the shape of `score --json`."""

    def __init__(self, content: dict[str, Any]) -> None:
        parts = [heading(content), export.aligned(rule_rows(content)), "\n".join(reading_of(content))]
        if len(content["detectors"]) > 1:
            parts.append(export.aligned(comparison(content)))
        super().__init__(content, "\n\n".join(parts))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report, with the average path around each kind of signal."""
        from bubblewatch.sinks.report.pages import score_report  # matplotlib is slow to import

        export.write(Path(path), score_report(self.to_dict()).encode())
