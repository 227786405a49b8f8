"""Error rates of the detectors, and of the estimated roots."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import bubblewatch
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.processes import NOISES, Process
from support import nulls, studies
from support.data import PANELS, frame, reference
from support.rates import crossing_rate
from validation.papers import Row

_DETECTORS = {name: {"statistic": name} for name in ("bsadf", "robust", "standardised", "sign", "forward", "rolling")}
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
            paths = 50 if "wild" in name else 400
            found = bubblewatch.evaluate(prices=reference(file), paths=paths, detectors="none", **settings)
            row[f"{label}: rises in {first[:4]}" + "-2000" * (first == "1999")] = (
                f"{len(inside)}, {inside[0]['start']} to {inside[-1]['end']}" if inside else "none"
            )
            row[f"{label}: all episodes"] = str(len(episodes))
            row[f"{label}: false alarms"] = f"{found['false_alarm_rate']['value']:.0%}"
        yield row


def _ages(frequency: str) -> tuple[int, ...]:
    return {"quarterly": (24, 50, 190), "monthly": (36, 100, 500), "daily": (90, 1200)}[frequency]


def robust() -> Iterator[Row]:
    """Each cell is the rate at each age."""
    countries = list(frame("house_prices_quarterly.csv"))
    groups = {name: [null] for name, null in nulls.NULLS.items()}
    groups["AR(4) of 26 countries' house prices: the worst"] = [nulls.house_prices(country) for country in countries]
    groups |= {f"*{name}*": [null] for name, null in nulls.OTHER_NULLS.items()}
    for name, group in groups.items():
        row = {"Process": name}
        for frequency in ("quarterly", "monthly", "daily"):
            ages = _ages(frequency)
            rates = [max(nulls.robust_rate(null, age, 4000, frequency) for null in group) for age in ages]
            row[f"{frequency}, age {', '.join(map(str, ages))}"] = " / ".join(
                f"**{100 * rate:.1f}**" if rate > 0.07 else f"{100 * rate:.1f}" for rate in rates
            )
        yield row


def rival_rates() -> Iterator[Row]:
    for name, null in (nulls.NULLS | {"AR(4) of US house prices": nulls.house_prices("us")}).items():
        yield {"Process": name} | {
            f"`{statistic}`": " / ".join(
                f"{100 * nulls.alarm_rate(null, age, 2000, statistic=statistic):.0f}" for age in (37, 100, 500)
            )
            for statistic in ("bsadf", "max", "cusum")
        }


def power() -> Iterator[Row]:
    designs: list[tuple[str, dict[str, float], dict[str, Any]]] = [
        *((frequency, {}, {"frequency": frequency}) for frequency in ("quarterly", "monthly", "daily")),
        ("monthly, 400 long", {}, {"length": 400}),
        ("monthly, two bubbles in 240", {"bubbles": 2}, {"length": 240}),
    ]
    for name, parameters, options in designs:
        found = bubblewatch.evaluate("psy", parameters, detectors="robust", paths=2000, seed=studies.SEED, **options)
        rates, delays = (
            [one[figure]["value"] for one in found["detectors"]] for figure in ("detection_rate", "onset_delay")
        )
        yield {
            "Paths": name,
            "Detected, `bsadf`": f"{rates[0]:.0%}",
            "Detected, `robust`": f"{rates[1]:.0%}",
            "Ratio": f"{rates[1] / rates[0]:.2f}",
            "Onset delays": f"{delays[0]:.0f} and {delays[1]:.0f}",
        }


# The file, its folder and the reader's options; and the years of the run-up.
_FAMOUS = {
    "US stocks, 1920s": ("sp500_shiller_monthly.csv", "clean", "real_price", "1927", "1929-10"),
    "US stocks, 1990s": ("sp500_shiller_monthly.csv", "clean", "real_price", "1995", "2000-09"),
    "NASDAQ, daily, 1999": ("nasdaq_daily.csv", "clean", "close", "1999", "2000-04"),
    "Gold, 1979": ("commodities_monthly.csv", "panels", "gold", "1978", "1980-10"),
    "Silver, 1979": ("commodities_monthly.csv", "panels", "silver", "1978", "1980-10"),
    "Oil, 2007": ("commodities_monthly.csv", "panels", "crude_oil_brent", "2005", "2008-08"),
    "Japanese houses, 1980s": ("house_prices_quarterly.csv", "clean", "japan", "1986", "1991-07"),
    "US houses, 2000s": ("house_prices_quarterly.csv", "clean", "us", "2000", "2007"),
    "Spanish houses, 2000s": ("house_prices_quarterly.csv", "clean", "spain", "2000", "2008"),
    "Irish houses, 1990s and 2000s": ("house_prices_quarterly.csv", "clean", "ireland", "1996", "2008"),
    "Bitcoin, 2013": ("bitcoin_daily.csv", "clean", "price", "2013", "2014"),
    "Bitcoin, 2017": ("bitcoin_daily.csv", "clean", "price", "2017", "2018"),
    "Bitcoin, 2020-21": ("bitcoin_daily.csv", "clean", "price", "2020-10", "2021-05"),
}


def famous() -> Iterator[Row]:
    for name, (file, folder, column, first, last) in _FAMOUS.items():
        row = {"Run-up": name}
        for statistic in ("bsadf", "robust"):
            (found,) = bubblewatch.replay(reference(file, folder), column=column, statistic=statistic).to_dict()[
                "series"
            ]
            starts = [
                e["start"]
                for e in found["episodes"]
                if e["direction"] == "up" and e["start"] < last and (e["end"] or last) > first
            ]
            row[f"First onset, `{statistic}`"] = starts[0][:7] if starts else "none"
        yield row


def in_alarm() -> Iterator[Row]:
    for name, file in PANELS.items():
        row = {"Panel": name}
        for statistic in ("bsadf", "robust"):
            readings = bubblewatch.replay(reference(file, "panels"), all_columns=True, statistic=statistic).readings
            row[f"`{statistic}`"] = f"{readings.dropna(subset='bsadf')['direction'].notna().mean():.1%}"
        yield row


def own_rates() -> Iterator[Row]:
    prices = frame("house_prices_quarterly.csv")
    for country in ("us", "japan"):
        found = bubblewatch.evaluate(prices=prices[country])["detectors"]
        null = nulls.house_prices(country)
        ages = range(24, len(prices) - 7, 8)
        direct = np.mean([nulls.alarm_rate(null, age, 300, frequency="quarterly") for age in ages])
        rates = {f"`evaluate`: `{one['statistic']}`": f"{one['false_alarm_rate']['value']:.0%}" for one in found}
        yield {"House prices": country, "Direct simulation: `bsadf`": f"{direct:.0%}"} | rates


def full_sample() -> Iterator[Row]:
    cases = {name: nulls.NULLS[name] for name in ("Gaussian", "drift 0.5σ", "GARCH", "volatility × 3", "all together")}
    for name, null in (cases | {"Japan's AR(4)": nulls.house_prices("japan"), "`psy` bubble": None}).items():
        random = np.random.default_rng(studies.SEED)
        paths = nulls.walks(null, random, 400, 160, 40) if null else Process("psy", {}).draw(random, 400, 160).prices
        found = bubblewatch.test(pd.DataFrame(paths.T), transform="level", jumps="ignore", paths=199)["series"]
        kinds = {"Gaussian": "p_value", "Wild": "wild_p_value", "Sieve": "sieve_p_value"}
        rates = {kind: f"{np.mean([s['gsadf'][key] <= 0.05 for s in found]):.0%}" for kind, key in kinds.items()}
        panels = "" if null is None else f"{studies.panel_size(null, 150):.0%}"
        yield {
            "Paths": name,
            **rates,
            "The verdict": f"{np.mean([s['explosive'] for s in found]):.0%}",
            "Panel of 4": panels,
        }


def live_fundamentals() -> Iterator[Row]:
    paths = bubblewatch.simulate("psy", length=131, paths=1000, seed=studies.SEED)
    steps = np.random.default_rng(studies.SEED).normal(size=(2, 1000, 131))
    paths["a"], paths["b"] = steps.cumsum(axis=2).reshape(2, -1)
    first, last = paths.loc[paths["explosive"] == 1, "time"].iloc[[0, -1]]
    for names in ("", "a,b"):
        alerts = bubblewatch.replay(paths, column="price", transform="level", jumps="ignore", fundamentals=names).alerts
        found = alerts.loc[(alerts["kind"] == "onset") & alerts["time"].between(first, last), "series"].nunique()
        yield {
            "Settings": "two unrelated fundamentals" if names else "none",
            "`psy` bubbles detected": f"{found / 1000:.0%}",
        }


def roots() -> Iterator[Row]:
    for root, length, start in ((1, 120, 0), (1.02, 120, 0), (1.04, 120, 0), (1.05, 60, 0), (1.03, 50, 15)):
        shocks = np.random.default_rng(studies.SEED).normal(size=(4000, length + 1))
        shocks[:, 0] = start
        found = np.array([estimate_root(path) for path in signal.lfilter([1], [1, -root], shocks)], dtype=float)
        yield _root_row(f"δ = {root}, n = {length}, x₀ = {start}σ", found, root)
    paths = bubblewatch.simulate("psy", paths=2000, seed=studies.SEED)
    episodes = bubblewatch.replay(paths, transform="level", min_window=20, jumps="ignore").episodes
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
