"""What `score` returns."""

import os
from pathlib import Path
from typing import Any

from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import files
from bubblewatch.sinks.text.scores import comparison, heading, reading_of, rule_rows
from bubblewatch.sinks.text.tables import format_table


class Scorecard(Findings):
    """Prints as a table, and is a mapping in the shape of `score --json`."""

    def __init__(self, content: dict[str, Any]) -> None:
        parts = [heading(content), format_table(rule_rows(content)), "\n".join(reading_of(content))]
        if len(content["detectors"]) > 1:
            parts.append(format_table(comparison(content)))
        super().__init__(content, "\n\n".join(parts))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report, with the average path around each kind of signal."""
        from bubblewatch.sinks.report.pages import score_report  # matplotlib is slow to import

        files.write_atomically(Path(path), score_report(self.to_dict()).encode())
