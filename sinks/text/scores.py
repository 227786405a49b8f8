"""A score's figures as words and rows, for the terminal and the report alike.

`score` is what `score --json` prints. Each of its `rules` tells how often a crash followed one kind of signal.
"""

from typing import Any

from bubblewatch.core.wording import format_years

Json = dict[str, Any]
Interval = list[float] | None  # the low and the high end, or None if there are too few cases

_MIN_BASE_RATE = 0.01  # below this, crashes are too rare to judge a signal by
_TEST_RULES = ("onset", "escalation")  # the signals that come from the test, unlike the run-up rule


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def heading(score: Json) -> str:
    """Return the definition of a crash, and the base rate."""
    horizon = "1 year" if score["years"] == 1 else f"{score['years']:g} years"
    base_rate = percent(score["base_rate"])
    if score["base_interval"]:
        base_rate += f" ({_format_interval(score['base_interval'])})"
    as_first_seen = " Signals count as first seen, from the day of publication." if score["as_first_seen"] else ""
    return (
        f"A crash is a fall of {score['fall']:.0%} within {horizon}. One followed "
        f"{base_rate} of all {score['times']:,} times in {score['series']:,} series.{as_first_seen}"
    )


def rule_rows(score: Json) -> list[dict[str, str]]:
    """Return a table's row for each kind of signal."""
    return [
        {
            "signal": rule["rule"],
            "crash followed": _format_crash_rate(rule),
            "95% interval": _format_interval(rule["interval"]),
            f"of {score['distinct_crashes']:,} crashes, warned": percent(rule["crashes_warned"]),
            "lead time": "-" if rule["lead_years"] is None else f"{12 * rule['lead_years']:.0f} months",
            "further rise": percent(rule["further_rise"]),
        }
        for rule in score["rules"]
    ]


def rise_rows(score: Json) -> list[dict[str, str]]:
    """Return a table's row for each size of run-up."""
    span = format_years(score["settings"]["rise_years"])
    return [
        {f"rise in {span}": f"{step['rise']:.0%} or more", "crash followed": _format_crash_rate(step)}
        for step in score["by_rise"]
    ]


def detector_rows(score: Json) -> list[dict[str, str]]:
    """Return a table's row for each detector, with a column for each kind of signal."""
    rows = []
    for detector in score["detectors"]:
        row = {"detector": detector["statistic"], "base rate": percent(detector["base_rate"])}
        for rule in detector["rules"]:
            row[rule["rule"]] = _format_crash_rate(rule)
        rows.append(row)
    return rows


def conclusions(score: Json) -> list[str]:
    """Return lines that say what the intervals support."""
    if score["times"] and score["base_rate"] < _MIN_BASE_RATE:
        return ["Such falls are too rare here to tell. For house prices, try a fall of 0.15 within 5 years."]
    lines = []
    for rule in score["rules"]:
        if rule["rule"] in _TEST_RULES:
            against_base_rate = _comparison_phrase("the base rate", rule["over_base_rate"])
            against_run_up = _comparison_phrase("the run-up rule", rule["over_run_up"])
            lines.append(f"An {rule['rule']} {against_base_rate}, and {against_run_up}.")
    return [
        *lines,
        "The run-up rule needs no test. A difference is resampled in pairs, so it is surer than the two rates are.",
        "Lead time and further rise are medians. These are counts of the past, and no forecast.",
    ]


def _comparison_phrase(benchmark: str, difference: Interval) -> str:
    """Return how a signal did against a benchmark, given the interval of the difference in their crash rates."""
    if difference is None:
        return f"has too few cases to set against {benchmark}"
    low, high = difference
    if low > 0:
        verb = "beat"
    elif high < 0:
        verb = "did worse than"
    else:
        verb = "cannot be told from"
    return f"{verb} {benchmark} ({100 * low:+.0f} to {100 * high:+.0f} points)"


def _format_interval(interval: Interval) -> str:
    if interval is None:
        return "-"
    low, high = interval
    return f"{low:.0%} to {high:.0%}"


def _format_crash_rate(rule: Json) -> str:
    if not rule["signals"]:
        return "no signals"
    return f"{rule['crashes']}/{rule['signals']} = {percent(rule['rate'])}"
