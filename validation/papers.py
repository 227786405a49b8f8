"""Our figures beside the printed ones."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import bubblewatch
from support.data import reference
from support.simulations import studies

Row = dict[str, str]
PATHS = 10_000


class _Figures(NamedTuple):
    """One row of Shi and Phillips' tables. None stands for a figure that is not given."""

    fwer: float
    rejections: float | None = None
    detection_rate: float | None = None
    onset_delay: float | None = None
    end_delay: float | None = None


# As printed, by length and control window.
_SHI_PHILLIPS = {
    (40, None): _Figures(0.55),
    (120, None): _Figures(0.78, None, 0.84, 7.56, 0.79),
    (520, None): _Figures(0.93),
    (40, "all"): _Figures(0.04),
    (120, "all"): _Figures(0.06, None, 0.75, 12.20, 0.77),
    (520, "all"): _Figures(0.05),
    (120, 12): _Figures(0.44, 1.67, 0.84, 8.76, 0.85),
    (120, 24): _Figures(0.22, 0.57, 0.80, 10.44, 0.78),
    (120, 60): _Figures(0.10, 0.22, 0.77, 11.53, 0.84),
}
# Table 3 of Phillips, Wu and Yu, by the bubble's first value. Panel A varies the growth, and panel B the noise.
_PANEL_A = {
    0.00: (0.049, 0.107, 0.458, 0.806, 0.934),
    0.02: (0.049, 0.111, 0.464, 0.810, 0.937),
    0.04: (0.049, 0.115, 0.476, 0.818, 0.935),
    0.06: (0.049, 0.119, 0.495, 0.828, 0.951),
    0.08: (0.049, 0.125, 0.522, 0.848, 0.954),
    0.10: (0.049, 0.134, 0.550, 0.866, 0.961),
}
_PANEL_B = {
    0.00: (0.652, 0.817, 0.901, 0.930, 0.942),
    0.02: (0.822, 0.851, 0.905, 0.933, 0.944),
    0.04: (0.972, 0.911, 0.924, 0.934, 0.948),
    0.06: (0.999, 0.962, 0.936, 0.945, 0.950),
    0.08: (1.000, 0.988, 0.953, 0.952, 0.955),
    0.10: (1.000, 0.998, 0.968, 0.961, 0.961),
}
# Their Table 4, by the chance that the bubble survives a period.
_TABLE_4 = {
    0.999: studies.Power(adf=0.914, sup_adf=0.992),
    0.99: studies.Power(adf=0.460, sup_adf=0.927),
    0.95: studies.Power(adf=0.069, sup_adf=0.714),
    0.85: studies.Power(adf=0.022, sup_adf=0.432),
    0.75: studies.Power(adf=0.016, sup_adf=0.351),
    0.5: studies.Power(adf=0.026, sup_adf=0.342),
    0.25: studies.Power(adf=0.044, sup_adf=0.340),
}


def _beside(ours: float, printed: float | None, margin: float) -> str:
    """Return our figure with the printed one in brackets, in bold if they differ by more than the margin."""
    if printed is None:
        return f"{ours:.2f}"
    text = f"{ours:.2f} ({printed:.2f})"
    return f"**{text}**" if abs(ours - printed) > margin else text


def shi_phillips() -> Iterator[Row]:
    for (length, control_window), printed in _SHI_PHILLIPS.items():
        null = studies.shi_phillips("gaussian", length, control_window, PATHS)
        row = {
            "T": str(length),
            "Procedure, control window": f"multiple, {control_window}" if control_window else "standard",
            "FWER": _beside(null["fwer"]["value"], printed.fwer, 0.04),
            "False rejections": _beside(null["false_rejections"]["value"], printed.rejections, 0.25),
            "Detection rate": "",
            "Onset delay": "",
            "End delay": "",
            "Any onset inside": "",
        }
        if printed.detection_rate is not None:
            bubble = studies.shi_phillips("psy", length, control_window, PATHS)
            detection_rate = studies.lasting_detections(length, control_window, PATHS)
            row["Detection rate"] = _beside(detection_rate, printed.detection_rate, 0.04)
            row["Onset delay"] = _beside(bubble["onset_delay"]["value"], printed.onset_delay, 1)
            row["End delay"] = _beside(bubble["end_delay"]["value"], printed.end_delay, 1)
            row["Any onset inside"] = f"{bubble['detection_rate']['value']:.2f}"
        yield row


def critical_values() -> Iterator[Row]:
    def row(test: str, our_values: Iterable[float], printed_values: Iterable[float]) -> Row:
        levels = zip(("1%", "4%", "5%", "10%"), our_values, printed_values, strict=True)
        return {"Test": test} | {level: _beside(ours, printed, 0.05) for level, ours, printed in levels}

    adf, sup_adf = studies.pwy_critical_values(10 * PATHS)
    yield row("ADF", adf, (0.60, 0.01, -0.08, -0.44))
    yield row("sup ADF", sup_adf, (2.094, 1.552, 1.468, 1.184))


def linear_power() -> Iterator[Row]:
    for column, growth in enumerate((0, 0.01, 0.02, 0.03, 0.04)):
        yield _linear_power_row(growth, 0.0324, {start: powers[column] for start, powers in _PANEL_A.items()})
    for column, deviation in enumerate((0.005, 0.01, 0.02, 0.03, 0.04)):
        yield _linear_power_row(0.04, deviation, {start: powers[column] for start, powers in _PANEL_B.items()})


def _linear_power_row(growth: float, deviation: float, printed_by_start: dict[float, float]) -> Row:
    row = {"g": f"{growth:g}", "σ of the bubble": f"{deviation:g}"}
    for start, printed in printed_by_start.items():
        row[f"b₀ = {start:g}"] = _beside(studies.pwy_linear_power(growth, start, deviation, PATHS), printed, 0.04)
    return row


def evans_power() -> Iterator[Row]:
    for pi, printed in _TABLE_4.items():
        ours = studies.pwy_evans_power(pi, PATHS)
        yield {
            "π": str(pi),
            "ADF": _beside(ours.adf, printed.adf, 0.04),
            "sup ADF": _beside(ours.sup_adf, printed.sup_adf, 0.04),
        }


def nasdaq() -> Iterator[Row]:
    """Repeat their Tables 1 and 2 on our own real NASDAQ prices."""
    yield _nasdaq_row("1973-02", "2005-06", min_window=39, sup_adf=2.894)
    yield _nasdaq_row("1990-01", "1999-12", min_window=12, sup_adf=2.894, root_ls=1.025, root=1.033)
    yield _nasdaq_row("1990-01", "2000-06", min_window=12, sup_adf=2.975, root_ls=1.036, root=1.040)


def _nasdaq_row(
    start: str, end: str, *, min_window: int, sup_adf: float, root_ls: float | None = None, root: float | None = None
) -> Row:
    """`sup_adf`, `root_ls` and `root` are the printed figures. We show a root only where the paper does."""

    def cell(ours: float, printed: float | None) -> str:
        return "" if printed is None else f"{ours:.3f} ({printed:.3f})"

    options = {"column": "close", "divide_by": "cpi", "lags": 0, "statistic": "forward", "thresholds": "pwy"}
    findings = bubblewatch.test(reference("nasdaq_monthly.csv"), start=start, end=end, min_window=min_window, **options)
    (series,) = findings["series"]
    estimates = series["root"]
    interval = ""
    if root is not None and estimates["intervals"]:
        low, high = estimates["intervals"]["0.95"]
        interval = f"{low:.3f} to {high:.3f}"
    return {
        "Sample": f"{start} to {end}",
        "sup ADF": cell(series["sadf"]["statistic"], sup_adf),
        "Root, least squares": cell(estimates["root_ls"], root_ls),
        "Root, indirect": cell(estimates["root"], root),
        "95% interval": interval,
    }
