"""Our figures beside the printed ones."""

from collections.abc import Iterator

import bubblewatch
from support import studies
from support.data import reference

Row = dict[str, str]
PATHS = 10_000
# Length and control window; then the printed FWER, rejections, detection rate, onset delay and end delay.
_SHI_PHILLIPS = {
    (40, None): (0.55,),
    (120, None): (0.78, None, 0.84, 7.56, 0.79),
    (520, None): (0.93,),
    (40, "all"): (0.04,),
    (120, "all"): (0.06, None, 0.75, 12.20, 0.77),
    (520, "all"): (0.05,),
    (120, 12): (0.44, 1.67, 0.84, 8.76, 0.85),
    (120, 24): (0.22, 0.57, 0.80, 10.44, 0.78),
    (120, 60): (0.10, 0.22, 0.77, 11.53, 0.84),
}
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
_TABLE_4 = {
    0.999: (0.914, 0.992),
    0.99: (0.460, 0.927),
    0.95: (0.069, 0.714),
    0.85: (0.022, 0.432),
    0.75: (0.016, 0.351),
    0.5: (0.026, 0.342),
    0.25: (0.044, 0.340),
}


def _beside(ours: float, printed: float | None, margin: float) -> str:
    if printed is None:
        return f"{ours:.2f}"
    text = f"{ours:.2f} ({printed:.2f})"
    return f"**{text}**" if abs(ours - printed) > margin else text


def shi_phillips() -> Iterator[Row]:
    margins = {"FWER": 0.04, "False rejections": 0.25, "Detection rate": 0.04, "Onset delay": 1, "End delay": 1}
    for (length, run), printed in _SHI_PHILLIPS.items():
        null = studies.shi_phillips("gaussian", length, run, PATHS)
        ours = [null["fwer"]["value"], null["false_rejections"]["value"]]
        first = ""
        if length == 120:
            bubble = studies.shi_phillips("psy", length, run, PATHS)
            ours += [
                studies.lasting_detections(length, run, PATHS),
                *(bubble[n]["value"] for n in ("onset_delay", "end_delay")),
            ]
            first = f"{bubble['detection_rate']['value']:.2f}"
        cells = {
            name: _beside(value, theirs, margin)
            for (name, margin), value, theirs in zip(margins.items(), ours, (*printed, None), strict=False)
        }
        procedure = f"multiple, {run}" if run else "standard"
        yield (
            {"T": str(length), "Procedure, control window": procedure}
            | dict.fromkeys(margins, "")
            | cells
            | {"Any onset inside": first}
        )


def critical_values() -> Iterator[Row]:
    printed = {"ADF": (0.60, 0.01, -0.08, -0.44), "sup ADF": (2.094, 1.552, 1.468, 1.184)}
    for (name, theirs), ours in zip(printed.items(), studies.pwy_critical_values(10 * PATHS), strict=True):
        levels = zip(("1%", "4%", "5%", "10%"), ours, theirs, strict=True)
        yield {"Test": name} | {level: _beside(own, other, 0.05) for level, own, other in levels}


def linear_power() -> Iterator[Row]:
    designs = [(growth, 0.0324) for growth in (0, 0.01, 0.02, 0.03, 0.04)] + [
        (0.04, s) for s in (0.005, 0.01, 0.02, 0.03, 0.04)
    ]
    for i, (growth, deviation) in enumerate(designs):
        printed = {start: (_PANEL_A[start] + _PANEL_B[start])[i] for start in _PANEL_A}
        cells = {
            f"b₀ = {b:g}": _beside(studies.pwy_linear_power(growth, b, deviation, PATHS), theirs, 0.04)
            for b, theirs in printed.items()
        }
        yield {"g": f"{growth:g}", "σ of the bubble": f"{deviation:g}"} | cells


def evans_power() -> Iterator[Row]:
    for pi, printed in _TABLE_4.items():
        cells = zip(("ADF", "sup ADF"), studies.pwy_evans_power(pi, PATHS), printed, strict=True)
        yield {"π": str(pi)} | {name: _beside(ours, theirs, 0.04) for name, ours, theirs in cells}


def nasdaq() -> Iterator[Row]:
    """Their Tables 1 and 2, on our own real NASDAQ prices."""
    printed = {
        ("1973-02", "2005-06"): (2.894, None, None),
        ("1990-01", "1999-12"): (2.894, 1.025, 1.033),
        ("1990-01", "2000-06"): (2.975, 1.036, 1.040),
    }
    options = {"column": "close", "divide_by": "cpi", "lags": 0, "statistic": "forward", "thresholds": "pwy"}
    for (start, end), theirs in printed.items():
        window = 39 if start < "1990" else 12
        (found,) = bubblewatch.test(
            reference("nasdaq_monthly.csv"), start=start, end=end, min_window=window, **options
        )["series"]
        ours = (found["sadf"]["statistic"], found["root"]["root_ls"], found["root"]["root"])
        interval = found["root"]["intervals"]
        cells = (f"{own:.3f} ({other:.3f})" if other else "" for own, other in zip(ours, theirs, strict=True))
        yield {
            "Sample": f"{start} to {end}",
            **dict(zip(("sup ADF", "Root, least squares", "Root, indirect"), cells, strict=True)),
            "95% interval": "{:.3f} to {:.3f}".format(*interval["0.95"]) if interval and theirs[1] else "",
        }
