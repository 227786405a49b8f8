"""What followed the signals on real panels."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import bubblewatch
from bubblewatch.sinks.text import scores
from support.data import PANELS, reference
from validation.papers import Row


def _horizon(file: str) -> dict[str, float]:
    return {"fall": 0.15, "years": 5} if "quarterly" in file else {"fall": 0.4, "years": 2}


@cache
def _scored(file: str) -> dict[str, Any]:
    found = bubblewatch.score(reference(file, "panels"), detectors="robust,standardised,max,cusum", **_horizon(file))
    return found.to_dict()


def signals() -> Iterator[Row]:
    for name, file in PANELS.items():
        for i, row in enumerate(scores.rule_rows(_scored(file))):
            head = {"Panel": "" if i else name, "Base rate": "" if i else scores.percent(_scored(file)["base_rate"])}
            names = ("Signal", "Crash followed", "95% interval", "Crashes warned", "Lead time", "Further rise")
            yield head | dict(zip(names, row.values(), strict=True))


def against_run_up() -> Iterator[Row]:
    for name, file in PANELS.items():
        row = {"Panel": name}
        for rule in _scored(file)["rules"][:2]:
            interval = rule["over_run_up"]
            row[f"`{rule['rule']}` less `run-up`, in points"] = (
                f"{100 * interval[0]:+.0f} to {100 * interval[1]:+.0f}" if interval else "too few years"
            )
        yield row


def detectors() -> Iterator[Row]:
    for name, file in PANELS.items():
        yield {"Panel": name} | {f"`{row['detector']}`": row["onset"] for row in scores.comparison(_scored(file))}


def collapses() -> Iterator[Row]:
    for name, file in PANELS.items():
        panel = pd.read_csv(reference(file, "panels"), index_col="date", parse_dates=True)
        result = bubblewatch.replay(panel)
        turns = []
        ends = []
        closed = 0
        for _, end in result.alerts.query("kind == 'end' and direction == 'up'").iterrows():
            prices = panel[end["series"]].dropna()
            closed = closed + 1
            own = result.notices.query(
                "kind == 'collapse' and series == @end.series and @end.started <= time <= @end.time"
            )
            if len(own):
                turns += [_after(prices, row["since"], row["time"]) for _, row in own.iterrows()]
                ends.append(_after(prices, prices[end["started"] : end["time"]].idxmax(), end["time"]))
        (turn_delay, _), (end_delay, _) = np.median(turns, axis=0), np.median(ends, axis=0)
        yield {
            "Panel": name,
            "Rises with a `collapse`": f"{len(ends)} of {closed}",
            "Delay: `collapse`": f"{turn_delay:g}",
            "Delay: their `end` alert": f"{end_delay:g}",
            "New high within two years of a `collapse`": f"{np.mean(turns, axis=0)[1]:.0%}",
        }


def _after(prices: pd.Series, high: pd.Timestamp, time: pd.Timestamp) -> tuple[int, bool]:
    return len(prices[high:time]) - 1, prices[time : time + pd.DateOffset(years=2)].max() > prices[high]
