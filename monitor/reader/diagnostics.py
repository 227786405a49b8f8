"""What the stages of the reader have to tell the user."""

import logging
from dataclasses import dataclass, field

from bubblewatch.core.errors import NeedsOption
from bubblewatch.core.option_names import flags_to_keywords

log = logging.getLogger(__name__)
_MAX_LOGGED_WARNINGS = 8


@dataclass(kw_only=True)
class Diagnostics:
    """Gathers the notes, warnings and row errors of one file. Every stage adds to the same object."""

    collect_row_errors: bool = False  # whether reading goes on after a bad row
    skips_bad_rows: bool = False  # whether a bad row is only warned of
    notes: list[str] = field(default_factory=list)  # what was assumed
    warnings: list[str] = field(default_factory=list)  # what may be wrong
    row_errors: list[str] = field(default_factory=list)
    missing_option: NeedsOption | None = None  # an option without which the result is probably wrong

    def report_row_error(self, message: str) -> None:
        """Record a bad row if row errors are collected, or warn if it is to be skipped. Otherwise refuse the file."""
        if self.collect_row_errors:
            self.row_errors.append(message)
        elif self.skips_bad_rows:
            self.warnings.append(f"skipped {message}")
        else:
            raise NeedsOption(f"{message}; or pass --skip-bad-rows", {"skip_bad_rows": True})

    def write_to_log(self) -> None:
        """Log each distinct note, and the first few distinct warnings."""
        for note in dict.fromkeys(self.notes):
            log.info("note: %s", flags_to_keywords(note))
        warnings = list(dict.fromkeys(self.warnings))
        for warning in warnings[:_MAX_LOGGED_WARNINGS]:
            log.warning("warning: %s", flags_to_keywords(warning))
        if unlogged := warnings[_MAX_LOGGED_WARNINGS:]:
            log.warning("warning: and %d more; `bubblewatch inspect` lists them", len(unlogged))
