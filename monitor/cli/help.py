"""A command whose help has examples, and sorts many options under headings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import click

from bubblewatch.core.settings import Settings
from bubblewatch.reader.options import ReadOptions, VintageOptions

SETTING_GROUPS = {
    "What the series is": ("asset", "frequency", "label", "unit", "credit", "group"),
    "Preparing the price": ("transform", "divide_by", "seasonal", "splits", "jumps", "join", "join_delay_days"),
    "Episodes and grades": ("confirm", "release", "large_rise", "rise_years", "robust_check", "track_record", "alerts"),
    "The test": (
        *("statistic", "min_window", "max_window", "lags", "lag_rule"),
        *("alpha", "control_window", "fleet", "thresholds"),
    ),
    "Fundamentals": ("against", "fundamentals", "alert_on", "fitted_until", "ivx_ar", "var_rate", "var_lags"),
    "Ticks and time zones": ("ticks", "zone", "calendar", "close", "grace_seconds"),
}
_PICKING = ("column", "all_columns", "series", "start", "end", "sheet", "table", "resample", "resample_by")
OPTION_GROUPS = {
    "Picking from the file": _PICKING,
    "If the file is misread": tuple(
        name for name in ReadOptions.model_fields if name not in (*_PICKING, *Settings.model_fields)
    ),
    "Data as it was published": tuple(VintageOptions.model_fields),
    **SETTING_GROUPS,
}
_OWN_HEADING = "Options"
_FEW_OPTIONS = 15  # which need no headings


class CommandWithExamples(click.Command):
    def __init__(self, *arguments: Any, examples: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.examples = [f"bubblewatch {example}" for example in examples]

    def options_by_heading(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Return each option's flags and help, under its heading."""
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        records = {str(option.name): record for option in options if (record := option.get_help_record(ctx))}
        if len(records) <= _FEW_OPTIONS:
            return {_OWN_HEADING: list(records.values())}
        grouped = defaultdict(list)
        for heading, names in OPTION_GROUPS.items():
            for name in names:
                if name in records:
                    grouped[heading].append(records.pop(name))
        return {_OWN_HEADING: list(records.values()), **grouped}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {example}\n")  # unwrapped, so that it can be copied
        for heading, records in self.options_by_heading(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=24)


def command(name: str, *examples: str, epilog: str | None = None) -> Callable[[Callable[..., Any]], click.Command]:
    """Return a decorator that makes a command. Each example is what follows `bubblewatch`."""
    return click.command(name, cls=CommandWithExamples, examples=examples, epilog=epilog)
