"""Error rates of the detectors, and of the estimated roots."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

import bubblewatch
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.processes import NOISES
from support import studies
from support.data import reference
from support.rates import crossing_rate
from validation.papers import Row

_DETECTORS = {name: {"statistic": name} for name in ("bsadf", "standardised", "sign", "forward", "rolling")}
_DETECTORS["bsadf, wild"] = {"thresholds": "wild"}


def thresholds() -> Iterator[Row]:
    cases = {
        "monthly": ({}, (36, 100, 400, 1200)),
        "daily": ({"frequency": "daily"}, (90, 1000, 5000)),
        "monthly, `multiple`": ({"thresholds": "multiple"}, (36, 100, 400, 1200)),
        "monthly, two fundamentals": ({"fundamentals": "a,b"}, (36, 100, 400, 1200)),
        "monthly, two unrelated fundamentals": ({"fundamentals": "a,b"}, (36, 100, 400, 1200)),
        "daily, two fundamentals": ({"frequency": "daily", "fundamentals": "a,b"}, (90, 1000, 5000)),
    }
    for name, (settings, ages) in cases.items():
        rates = (
            f"{age:,}: {crossing_rate(Settings.of(**settings), age, 20_000, 0.9 * ('unrelated' not in name)):.1%}"
            for age in ages
        )
        yield {"Settings": name, "Age at the window's start: share of windows crossed": "; ".join(rates)}


def error_rates() -> Iterator[Row]:
    for frequency in ("monthly", "daily"):
        for name, settings in _DETECTORS.items():
            paths = {"monthly": 1000, "daily": 200}[frequency] if "wild" in name else 10_000
            rates = {
                s: [studies.robustness(frequency, s, bubble, paths, **settings) for bubble in (False, True)]
                for s in NOISES
            }
            cells = {shocks: f"{100 * size:.1f} / {100 * power:.0f}" for shocks, (size, power) in rates.items()}
            yield {"Frequency": frequency, "Detector": name, "Paths": f"{paths:,}"} | cells


def history() -> Iterator[Row]:
    files = {"NASDAQ": ("nasdaq_daily.csv", "1999", "2000-04"), "Bitcoin": ("bitcoin_daily.csv", "2017", "2018")}
    for name, settings in _DETECTORS.items():
        row = {"Detector": name}
        for label, (file, first, last) in files.items():
            episodes = bubblewatch.replay(reference(file), **settings).to_dict()["series"][0]["episodes"]
            inside = [
                e for e in episodes if e["direction"] == "up" and e["start"] < last and (e["end"] or last) > first
            ]
            found = bubblewatch.evaluate(prices=reference(file), paths=50 if "wild" in name else 1000, **settings)
            row[f"{label}: rises in {first[:4]}" + "-2000" * (first == "1999")] = (
                f"{len(inside)}, {inside[0]['start']} to {inside[-1]['end']}" if inside else "none"
            )
            row[f"{label}: all episodes"] = str(len(episodes))
            row[f"{label}: false alarms"] = f"{found['false_alarm_rate']['value']:.0%}"
        yield row


def roots() -> Iterator[Row]:
    for root, length, start in ((1, 120, 0), (1.02, 120, 0), (1.04, 120, 0), (1.05, 60, 0), (1.03, 50, 15)):
        shocks = np.random.default_rng(studies.SEED).normal(size=(4000, length + 1))
        shocks[:, 0] = start
        found = np.array([estimate_root(path) for path in signal.lfilter([1], [1, -root], shocks)], dtype=float)
        yield _root_row(f"δ = {root}, n = {length}, x₀ = {start}σ", found, root)
    paths = bubblewatch.simulate("psy", paths=2000, seed=studies.SEED)
    episodes = bubblewatch.replay(paths, transform="level", min_window=20).episodes
    first, last = paths.loc[paths["explosive"] == 1, "time"].iloc[[0, -1]]
    found = episodes.loc[episodes["peak"].between(first, last), "root_ls":"doubling_time"].to_numpy()
    yield _root_row("Episodes that `replay` finds in `psy` paths, δ = 1.057", found, 1 + 120**-0.6)


def _root_row(name: str, found: np.ndarray, root: float) -> Row:
    least_squares, indirect, low, high = found.T[:4]
    given = np.isfinite(low)
    return {
        "Paths": name,
        "Bias, least squares": f"{np.mean(least_squares) - root:+.4f}",
        "Bias, indirect inference": f"{np.mean(indirect) - root:+.4f}",
        "Has an interval": f"{given.mean():.0%}",
        "It covers δ": f"{np.mean((low[given] <= root) & (root <= high[given])):.0%}",
    }
