"""Error rates of the detectors, and of the estimated roots."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import bubblewatch
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.processes import NOISES, Process
from support.data import PANELS, frame, month, reference
from support.simulations import nulls, rates, studies
from support.simulations.rates import crossing_rate
from validation.papers import Row

_STATISTICS = ("bsadf", "robust", "standardised", "sign", "forward", "rolling")
_DETECTORS = {name: {"statistic": name} for name in _STATISTICS} | {"bsadf, wild": {"thresholds": "wild"}}
_ROBUST_AGES = {"quarterly": (24, 50, 190), "monthly": (36, 100, 500), "daily": (90, 1200)}


class _RunUp(NamedTuple):
    """A well-known rise: where its prices are, and when it happened."""

    file: str
    folder: str
    column: str
    start: str
    end: str


def thresholds() -> Iterator[Row]:
    def row(name: str, ages: tuple[int, ...], correlation: float = 0.9, **settings: str) -> Row:
        rates = [f"{age:,}: {crossing_rate(Settings.of(**settings), age, 20_000, correlation):.1%}" for age in ages]
        return {"Settings": name, "Age at the window's start: share of windows crossed": "; ".join(rates)}

    monthly_ages = (36, 100, 400, 1200)
    daily_ages = (90, 1000, 5000)
    yield row("monthly", monthly_ages)
    yield row("daily", daily_ages, frequency="daily")
    yield row("monthly, `multiple`", monthly_ages, thresholds="multiple")
    yield row("monthly, two fundamentals", monthly_ages, fundamentals="a,b")
    yield row("monthly, two unrelated fundamentals", monthly_ages, correlation=0.0, fundamentals="a,b")
    yield row("daily, two fundamentals", daily_ages, frequency="daily", fundamentals="a,b")


def _is_slow(settings: dict[str, str]) -> bool:
    """Return whether the detector bootstraps its thresholds, and so must be run on fewer paths."""
    return settings.get("thresholds") == "wild"


def error_rates() -> Iterator[Row]:
    for frequency, paths_if_slow in (("monthly", 1000), ("daily", 200)):
        for name, settings in _DETECTORS.items():
            paths = paths_if_slow if _is_slow(settings) else 10_000
            row = {"Frequency": frequency, "Detector": name, "Paths": f"{paths:,}"}
            for shocks in NOISES:
                size = studies.robustness(frequency, shocks, paths, **settings)
                detected = studies.robustness(frequency, shocks, paths, bubble=True, **settings)
                row[shocks] = f"{100 * size:.1f} / {100 * detected:.0f}"
            yield row


def _replay_episodes(source: object, **options: str) -> list[dict[str, Any]]:
    (series,) = bubblewatch.replay(source, **options).to_dict()["series"]
    return series["episodes"]


def _rises_between(episodes: list[dict[str, Any]], start: str, end: str) -> list[dict[str, Any]]:
    rises = [episode for episode in episodes if episode["direction"] == "up"]
    return [rise for rise in rises if rise["start"] < end and (rise["end"] or end) > start]


def history() -> Iterator[Row]:
    def cells(label: str, file: str, years: str, start: str, end: str, settings: dict[str, str]) -> Row:
        episodes = _replay_episodes(reference(file), **settings)
        rises = _rises_between(episodes, start, end)
        span = f"{len(rises)}, {rises[0]['start']} to {rises[-1]['end']}" if rises else "none"
        paths = 50 if _is_slow(settings) else 400
        figures = bubblewatch.evaluate(prices=reference(file), paths=paths, detectors="none", **settings)
        return {
            f"{label}: rises in {years}": span,
            f"{label}: all episodes": str(len(episodes)),
            f"{label}: false alarms": f"{figures['false_alarm_rate']['value']:.0%}",
        }

    for name, settings in _DETECTORS.items():
        nasdaq = cells("NASDAQ", "nasdaq_daily.csv", years="1999-2000", start="1999", end="2000-04", settings=settings)
        bitcoin = cells("Bitcoin", "bitcoin_daily.csv", years="2017", start="2017", end="2018", settings=settings)
        yield {"Detector": name} | nasdaq | bitcoin


def robust() -> Iterator[Row]:
    """Each cell holds the false-alarm rate at each age. A rate above 7% is bold."""
    countries = list(frame("house_prices_quarterly.csv"))
    groups = {name: [null] for name, null in nulls.NULLS.items()}
    groups["AR(4) of 26 countries' house prices: the worst"] = [nulls.house_prices(country) for country in countries]
    groups |= {f"*{name}*": [null] for name, null in nulls.OTHER_NULLS.items()}
    for name, group in groups.items():
        row = {"Process": name}
        for frequency, ages in _ROBUST_AGES.items():
            cells = []
            for age in ages:
                worst = max(nulls.robust_rate(null, age, 4000, frequency) for null in group)
                text = f"{100 * worst:.1f}"
                cells.append(f"**{text}**" if worst > 0.07 else text)
            row[f"{frequency}, age {', '.join(map(str, ages))}"] = " / ".join(cells)
        yield row


def rival_rates() -> Iterator[Row]:
    for name, null in (nulls.NULLS | {"AR(4) of US house prices": nulls.house_prices("us")}).items():
        row = {"Process": name}
        for statistic in ("bsadf", "max", "cusum"):
            rates = [nulls.alarm_rate(null, age, 2000, statistic=statistic) for age in (37, 100, 500)]
            row[f"`{statistic}`"] = " / ".join(f"{100 * rate:.0f}" for rate in rates)
        yield row


def _by_statistic(findings: bubblewatch.Findings, figure: str) -> dict[str, float]:
    return {detector["statistic"]: detector[figure]["value"] for detector in findings["detectors"]}


def power() -> Iterator[Row]:
    def row(name: str, parameters: dict[str, float] | None = None, **options: Any) -> Row:
        findings = bubblewatch.evaluate("psy", parameters, detectors="robust", paths=2000, seed=studies.SEED, **options)
        rates = _by_statistic(findings, "detection_rate")
        delays = _by_statistic(findings, "onset_delay")
        return {
            "Paths": name,
            "Detected, `bsadf`": f"{rates['bsadf']:.0%}",
            "Detected, `robust`": f"{rates['robust']:.0%}",
            "Ratio": f"{rates['robust'] / rates['bsadf']:.2f}",
            "Onset delays": f"{delays['bsadf']:.0f} and {delays['robust']:.0f}",
        }

    for frequency in ("quarterly", "monthly", "daily"):
        yield row(frequency, frequency=frequency)
    yield row("monthly, 400 long", length=400)
    yield row("monthly, two bubbles in 240", {"bubbles": 2}, length=240)


_FAMOUS = {
    "US stocks, 1920s": _RunUp("sp500_shiller_monthly.csv", "clean", "real_price", "1927", "1929-10"),
    "US stocks, 1990s": _RunUp("sp500_shiller_monthly.csv", "clean", "real_price", "1995", "2000-09"),
    "NASDAQ, daily, 1999": _RunUp("nasdaq_daily.csv", "clean", "close", "1999", "2000-04"),
    "Gold, 1979": _RunUp("commodities_monthly.csv", "panels", "gold", "1978", "1980-10"),
    "Silver, 1979": _RunUp("commodities_monthly.csv", "panels", "silver", "1978", "1980-10"),
    "Oil, 2007": _RunUp("commodities_monthly.csv", "panels", "crude_oil_brent", "2005", "2008-08"),
    "Japanese houses, 1980s": _RunUp("house_prices_quarterly.csv", "clean", "japan", "1986", "1991-07"),
    "US houses, 2000s": _RunUp("house_prices_quarterly.csv", "clean", "us", "2000", "2007"),
    "Spanish houses, 2000s": _RunUp("house_prices_quarterly.csv", "clean", "spain", "2000", "2008"),
    "Irish houses, 1990s and 2000s": _RunUp("house_prices_quarterly.csv", "clean", "ireland", "1996", "2008"),
    "Bitcoin, 2013": _RunUp("bitcoin_daily.csv", "clean", "price", "2013", "2014"),
    "Bitcoin, 2017": _RunUp("bitcoin_daily.csv", "clean", "price", "2017", "2018"),
    "Bitcoin, 2020-21": _RunUp("bitcoin_daily.csv", "clean", "price", "2020-10", "2021-05"),
}


def famous() -> Iterator[Row]:
    for name, run_up in _FAMOUS.items():
        row = {"Run-up": name}
        for statistic in ("bsadf", "robust"):
            episodes = _replay_episodes(
                reference(run_up.file, run_up.folder), column=run_up.column, statistic=statistic
            )
            rises = _rises_between(episodes, run_up.start, run_up.end)
            row[f"First onset, `{statistic}`"] = rises[0]["start"][: len("YYYY-MM")] if rises else "none"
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
        evaluated = _by_statistic(bubblewatch.evaluate(prices=prices[country]), "false_alarm_rate")
        null = nulls.house_prices(country)
        ages = range(24, len(prices) - 7, 8)
        direct = np.mean([nulls.alarm_rate(null, age, 300, frequency="quarterly") for age in ages])
        cells = {f"`evaluate`: `{statistic}`": f"{rate:.0%}" for statistic, rate in evaluated.items()}
        yield {"House prices": country, "Direct simulation: `bsadf`": f"{direct:.0%}"} | cells


def full_sample() -> Iterator[Row]:
    names = ("Gaussian", "drift 0.5σ", "GARCH", "volatility × 3", "all together")
    cases = {name: nulls.NULLS[name] for name in names} | {"Japan's AR(4)": nulls.house_prices("japan")}
    for name, null in cases.items():
        paths = nulls.walks(null, np.random.default_rng(studies.SEED), 400, 160, 40)
        yield {"Paths": name, **_rejection_rates(paths), "Panel of 4": f"{studies.panel_size(null, 150):.0%}"}
    bubbles = Process("psy", {}).draw(np.random.default_rng(studies.SEED), 400, 160).prices
    yield {"Paths": "`psy` bubble", **_rejection_rates(bubbles), "Panel of 4": ""}


def _rejection_rates(paths: np.ndarray) -> Row:
    results = bubblewatch.test(pd.DataFrame(paths.T), transform="level", jumps="ignore", paths=199)["series"]
    row = {}
    for heading, key in (("Gaussian", "p_value"), ("Wild", "wild_p_value"), ("Sieve", "sieve_p_value")):
        row[heading] = f"{np.mean([result['gsadf'][key] <= 0.05 for result in results]):.0%}"
    row["The verdict"] = f"{np.mean([result['explosive'] for result in results]):.0%}"
    return row


def _bubble_span(paths: pd.DataFrame) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last times of the bubble, which are the same in every `psy` path."""
    times = paths.loc[paths["explosive"] == 1, "time"]
    return times.iloc[0], times.iloc[-1]


def live_fundamentals() -> Iterator[Row]:
    count = 1000
    length = 131
    paths = bubblewatch.simulate("psy", length=length, paths=count, seed=studies.SEED)
    random = np.random.default_rng(studies.SEED)
    for column in ("a", "b"):
        paths[column] = random.normal(size=(count, length)).cumsum(axis=1).ravel()
    first, last = _bubble_span(paths)
    for label, names in (("none", ""), ("two unrelated fundamentals", "a,b")):
        alerts = bubblewatch.replay(paths, column="price", transform="level", jumps="ignore", fundamentals=names).alerts
        onsets = alerts[(alerts["kind"] == "onset") & alerts["time"].between(first, last)]
        yield {"Settings": label, "`psy` bubbles detected": f"{onsets['series'].nunique() / count:.0%}"}


def fundamentals_false_alarms() -> Iterator[Row]:
    """Each path has 144 months and no bubble. A held fit ends at month 120, where the control window begins."""
    count = 1000
    held = {"divide_by": "dividend", "fitted_until": month(119)}
    methods: dict[str, dict[str, object]] = {
        "the plain ratio": {"divide_by": "dividend"},
        "IVX, refitted at every step": {"divide_by": "dividend", "fundamentals": "dividend,rate"},
        "IVX, held": held | {"fundamentals": "dividend,rate"},
        "IVX-AR(2), held": held | {"fundamentals": "dividend,rate", "ivx_ar": 2},
        "VAR(2), held": held | {"var_rate": "rate"},
    }
    for label, settings in methods.items():
        row = {"Tested": label}
        for heading, growth in (("False alarms", 0), ("Power", 0.05)):
            panel = _ratio_panel(count, growth)
            readings = bubblewatch.replay(panel, column="price", jumps="ignore", **settings).readings
            watched = readings[readings["time"] > month(119)]
            alarmed = watched["series"][watched["bsadf"] > watched["threshold"]].nunique()
            row[heading] = f"{alarmed / count:.1%}"
        yield row


def _ratio_panel(count: int, growth: float) -> pd.DataFrame:
    """The dividend and the ratio are random walks in logarithms, and the rate is an AR(0.98)."""
    random = np.random.default_rng(studies.SEED)
    shape = (count, 144)
    dividend = 0.01 * random.normal(size=shape).cumsum(axis=1)
    bubble = growth * (1.12 ** np.maximum(np.arange(144) - 120, 0) - 1)
    price = dividend + 3 + 0.03 * random.normal(size=shape).cumsum(axis=1) + bubble
    rate = 5 + signal.lfilter([1], [1, -0.98], 0.2 * random.normal(size=shape), axis=1)
    columns = {"price": np.exp(price), "dividend": np.exp(dividend), "rate": rate}
    keys = {"series": np.repeat([f"s{n}" for n in range(count)], 144), "date": [month(n) for n in range(144)] * count}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def against() -> Iterator[Row]:
    for label, is_in_both in (("the price alone", False), ("the price and the dividend", True)):
        verdicts = rates.against_verdicts(1000, is_in_both=is_in_both)
        yield {"A boom in": label, "Episodes": len(verdicts), "`against_explosive`": f"{verdicts.mean():.1%}"}


def roots() -> Iterator[Row]:
    for root, length, start in ((1, 120, 0), (1.02, 120, 0), (1.04, 120, 0), (1.05, 60, 0), (1.03, 50, 15)):
        shocks = np.random.default_rng(studies.SEED).normal(size=(4000, length + 1))
        shocks[:, 0] = start
        estimates = [estimate_root(path)._asdict() for path in signal.lfilter([1], [1, -root], shocks)]
        yield _root_row(f"δ = {root}, n = {length}, x₀ = {start}σ", pd.DataFrame(estimates, dtype=float), root)
    paths = bubblewatch.simulate("psy", paths=2000, seed=studies.SEED)
    episodes = bubblewatch.replay(paths, transform="level", min_window=20, jumps="ignore").episodes
    first, last = _bubble_span(paths)
    in_bubble = episodes[episodes["peak"].between(first, last)]
    yield _root_row("Episodes that `replay` finds in `psy` paths, δ = 1.057", in_bubble, 1 + 120**-0.6)


def _root_row(name: str, estimates: pd.DataFrame, true_root: float) -> Row:
    """`estimates` has a column for each field of `Root`."""
    has_interval = np.isfinite(estimates["root_low"])
    covers = (estimates["root_low"] <= true_root) & (true_root <= estimates["root_high"])
    return {
        "Paths": name,
        "Bias, least squares": f"{estimates['root_ls'].mean(skipna=False) - true_root:+.4f}",
        "Bias, indirect inference": f"{estimates['root'].mean(skipna=False) - true_root:+.4f}",
        "Has an interval": f"{has_interval.mean():.0%}",
        "It covers δ": f"{covers[has_interval].mean():.0%}",
    }
