"""What followed the signals on real panels."""

import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bubblewatch
from bubblewatch.core.assets import PROFILES
from bubblewatch.core.track_records import SHIPPED_FILE, SHIPPED_FORMAT, PanelCounts
from bubblewatch.sinks.text.scores import percent
from support.data import PANELS, ROOT, reference
from validation.papers import Row


class _Source(NamedTuple):
    panel: str
    kind: str
    credit: str


_TRACK_RECORD_PANELS = {
    "equity": _Source("industries", "US industry", "Kenneth French's data library"),
    "commodity": _Source("commodities", "commodity", "the World Bank's Pink Sheet"),
    "housing": _Source("BIS house prices", "house price", "the Bank for International Settlements"),
    "crypto": _Source("crypto", "crypto", "12 coins, from market data vendors"),
}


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


def track_records() -> Iterator[Row]:
    """Count each asset's panel, and write the counts that the package ships."""
    shipped = {asset: _count_panel(asset, source) for asset, source in _TRACK_RECORD_PANELS.items()}
    path = ROOT / "core" / "track_records" / SHIPPED_FILE
    path.write_bytes(SHIPPED_FORMAT.dump_json(shipped, indent=2) + b"\n")
    for asset, counts in shipped.items():
        row = {
            "`asset`": f"`{asset}`",
            "Panel": f"{counts.panel}, {counts.first_year} to {counts.last_year}",
            "Base rate": percent(counts.base_rate),
        }
        for title, step in zip(("Half of a large rise", "A large rise", "1.5 times it"), counts.steps, strict=True):
            row[title] = f"{step.crashes}/{step.cases} = {percent(step.crashes / step.cases)}"
        yield row


def _count_panel(asset: str, source: _Source) -> PanelCounts:
    profile = PROFILES[asset]
    # `asset` itself is left out: its seasonal adjustment would keep each series' first three years from being counted.
    scorecard = bubblewatch.score(
        reference(PANELS[source.panel], "panels"),
        fall=profile.crash_fall,
        years=profile.crash_years,
        large_rise=profile.large_rise,
        rise_years=profile.rise_years,
    )
    with tempfile.TemporaryDirectory() as folder:
        scorecard.save(Path(folder, "counts.json"))
        counts = PanelCounts.model_validate_json(Path(folder, "counts.json").read_bytes())
    return counts.model_copy(update=source._asdict())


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
