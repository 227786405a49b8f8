"""A score's figures as words and rows, for the terminal and the report alike."""

from typing import Any

Content = dict[str, Any]
_RARE = 0.01


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def _span(interval: list[float] | None) -> str:
    return "-" if interval is None else f"{interval[0]:.0%} to {interval[1]:.0%}"


def _count(rule: Content) -> str:
    return f"{rule['crashes']}/{rule['signals']} = {percent(rule['rate'])}" if rule["signals"] else "no signals"


def heading(content: Content) -> str:
    horizon = "1 year" if content["years"] == 1 else f"{content['years']:g} years"
    span = f" ({_span(content['base_interval'])})" if content["base_interval"] else ""
    return (
        f"A crash is a fall of {content['fall']:.0%} within {horizon}. One followed "
        f"{percent(content['base_rate'])}{span} of all {content['times']:,} times in {content['series']:,} series."
    )


def rule_rows(content: Content) -> list[dict[str, str]]:
    return [
        {
            "signal": rule["rule"],
            "crash followed": _count(rule),
            "95% interval": _span(rule["interval"]),
            f"of {content['distinct_crashes']:,} crashes, warned": percent(rule["crashes_warned"]),
            "lead time": "-" if rule["lead_years"] is None else f"{12 * rule['lead_years']:.0f} months",
            "further rise": percent(rule["further_rise"]),
        }
        for rule in content["rules"]
    ]


def reading_of(content: Content) -> list[str]:
    """What the intervals allow one to say."""
    if content["times"] and content["base_rate"] < _RARE:
        return ["Such falls are too rare here to tell. For house prices, try a fall of 0.15 within 5 years."]
    lines = []
    for rule in content["rules"][:2]:
        against = (
            ("the base rate", rule["over_base_rate"]),
            ("the run-up rule", rule["over_run_up"]),
        )
        words = [f"{_compared(interval)} {rival}{_difference(interval)}" for rival, interval in against]
        lines.append(f"An {rule['rule']} {words[0]}, and {words[1]}.")
    return [
        *lines,
        "The run-up rule needs no test. A difference is resampled in pairs, so it is surer than the two rates are.",
        "Lead time and further rise are medians. These are counts of the past, and no forecast.",
    ]


def _difference(interval: list[float] | None) -> str:
    return "" if interval is None else f" ({100 * interval[0]:+.0f} to {100 * interval[1]:+.0f} points)"


def _compared(interval: list[float] | None) -> str:
    if interval is None:
        return "has too few cases to set against"
    return "beat" if interval[0] > 0 else "did worse than" if interval[1] < 0 else "cannot be told from"


def comparison(content: Content) -> list[dict[str, str]]:
    return [
        {"detector": one["statistic"], "base rate": percent(one["base_rate"])}
        | {rule["rule"]: _count(rule) for rule in one["rules"]}
        for one in content["detectors"]
    ]
