"""What followed the signals on real panels."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import bubblewatch
from bubblewatch.sinks.text.scores import percent
from support.data import PANELS, reference
from validation.papers import Row


def _crash_definition(file: str) -> dict[str, float]:
    """Return the fall and the horizon. The quarterly panels hold house prices, which fall less, and more slowly."""
    return {"fall": 0.15, "years": 5} if "quarterly" in file else {"fall": 0.4, "years": 2}


@cache
def _scorecard(file: str) -> dict[str, Any]:
    rivals = "robust,standardised,max,cusum"
    return bubblewatch.score(reference(file, "panels"), detectors=rivals, **_crash_definition(file)).to_dict()


def _rules_by_name(detector: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {rule["rule"]: rule for rule in detector["rules"]}


def _crash_count(rule: dict[str, Any]) -> str:
    return f"{rule['crashes']}/{rule['signals']} = {percent(rule['rate'])}" if rule["signals"] else "no signals"


def signals() -> Iterator[Row]:
    for name, file in PANELS.items():
        scorecard = _scorecard(file)
        panel_cells = {"Panel": name, "Base rate": percent(scorecard["base_rate"])}
        for rule in scorecard["rules"]:
            yield panel_cells | {
                "Signal": rule["rule"],
                "Crash followed": _crash_count(rule),
                "95% interval": "-" if rule["interval"] is None else " to ".join(map(percent, rule["interval"])),
                "Crashes warned": percent(rule["crashes_warned"]),
                "Lead time": "-" if rule["lead_years"] is None else f"{12 * rule['lead_years']:.0f} months",
                "Further rise": percent(rule["further_rise"]),
            }
            panel_cells = dict.fromkeys(panel_cells, "")  # only a panel's first row names it


def against_run_up() -> Iterator[Row]:
    for name, file in PANELS.items():
        rules = _rules_by_name(_scorecard(file))
        row = {"Panel": name}
        for rule in ("onset", "escalation"):
            cell = "too few years"
            if interval := rules[rule]["over_run_up"]:
                low, high = interval
                cell = f"{100 * low:+.0f} to {100 * high:+.0f}"
            row[f"`{rule}` less `run-up`, in points"] = cell
        yield row


def detectors() -> Iterator[Row]:
    for name, file in PANELS.items():
        row = {"Panel": name}
        for detector in _scorecard(file)["detectors"]:
            row[f"`{detector['statistic']}`"] = _crash_count(_rules_by_name(detector)["onset"])
        yield row


def collapses() -> Iterator[Row]:
    for name, file in PANELS.items():
        panel = pd.read_csv(reference(file, "panels"), index_col="date", parse_dates=True)
        result = bubblewatch.replay(panel)
        end_alerts = result.alerts.query("kind == 'end' and direction == 'up'")
        all_collapses = result.notices.query("kind == 'collapse'")
        collapse_delays = []
        end_delays = []
        new_highs = []
        for end in end_alerts.itertuples():
            in_episode = (all_collapses["series"] == end.series) & all_collapses["time"].between(end.started, end.time)
            if not in_episode.any():
                continue
            prices = panel[end.series].dropna()
            for collapse in all_collapses[in_episode].itertuples():
                collapse_delays.append(_steps_between(prices, collapse.since, collapse.time))
                next_two_years = prices[collapse.time : collapse.time + pd.DateOffset(years=2)]
                new_highs.append(next_two_years.max() > prices[collapse.since])
            highest_at = prices[end.started : end.time].idxmax()
            end_delays.append(_steps_between(prices, highest_at, end.time))
        yield {
            "Panel": name,
            "Rises with a `collapse`": f"{len(end_delays)} of {len(end_alerts)}",
            "Delay: `collapse`": f"{np.median(collapse_delays):g}",
            "Delay: their `end` alert": f"{np.median(end_delays):g}",
            "New high within two years of a `collapse`": f"{np.mean(new_highs):.0%}",
        }


def _steps_between(prices: pd.Series, start: pd.Timestamp, end: pd.Timestamp) -> int:
    return len(prices[start:end]) - 1
