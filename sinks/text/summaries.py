"""The findings of `test` and `fit` as text for a terminal. Each function takes a part of what `--json` prints."""

from typing import Any

from bubblewatch.core.records import STATISTIC_NAMES
from bubblewatch.core.wording import DIRECTION_WORDS
from bubblewatch.sinks.text.tables import format_number, format_table, printable

Json = dict[str, Any]

_EXPLOSIVE_WORDS = {True: "yes", False: "no", None: "untestable"}
_TEST_NAMES = {"gsadf": "GSADF", "sadf": "SADF", "adf": "ADF"}
_NULL_NAMES = {"gaussian": "Gaussian", "wild": "wild", "sieve": "sieve"}
_GAUSSIAN_CAVEAT = (
    "The Gaussian p-value is small, but it assumes steady volatility and no drift or momentum. "
    "The wild and the sieve bootstrap allow for those."
)
_PANEL_KEY = (
    "`explosive` is decided by GSADF, on the larger of its two bootstrap p-values (`decided by`). "
    "`disagreeing` lists the tests that say otherwise, with the p-values on which they do."
)
_WIDEST_ROOT_INTERVAL = 0.5  # a wider one cannot tell an explosive price from one that reverts within a few steps


def summarise_test(findings: Json) -> str:
    """Return a full account of a single series, or a table with a row for each of several."""
    all_series = findings["series"]
    if len(all_series) == 1:
        paragraphs = _series_paragraphs(all_series[0])
    else:
        paragraphs = [format_table(table_of_test(findings)), _PANEL_KEY]
    if panel := findings.get("panel"):
        paragraphs.append(_panel_paragraph(panel))
    return "\n\n".join(paragraphs)


def table_of_test(findings: Json) -> list[Json]:
    """Return a row for each series."""
    return [_overview_row(series) for series in findings["series"]]


def table_of_fit(series: Json) -> list[Json]:
    """Return a row for each parameter."""
    errors = series["standard_errors"]
    return [
        {
            "parameter": name,
            "estimate": f"{value:.5g}",
            "standard error": f"{errors[name]:.2g}" if name in errors else "-",
        }
        for name, value in series["parameters"].items()
    ]


def summarise_fit(series: Json) -> str:
    """Return the verdict and warnings of one series' fit, then its parameters, then its diagnostics."""
    verdict_lines = [f"{series['name']}: {series['verdict']}"]
    verdict_lines += [f"Warning: {warning}" for warning in series["warnings"]]
    diagnostic_lines = [
        f"{name} {format_number(value)}" for name, value in series["diagnostics"].items() if isinstance(value, float)
    ]
    paragraphs = [
        "\n".join(map(printable, verdict_lines)),
        format_table(table_of_fit(series)),
        "\n".join(diagnostic_lines),
    ]
    return "\n\n".join(paragraphs)


def _overview_row(series: Json) -> Json:
    return {
        "series": series["name"],
        "adf": series["adf"]["statistic"],
        "sadf": series["sadf"]["statistic"],
        "gsadf": series["gsadf"]["statistic"],
        **_p_value_cells(series["gsadf"]),
        "explosive": _EXPLOSIVE_WORDS[series["explosive"]],
        "episodes": len(series["episodes"]),
        "decided by": f"GSADF {_NULL_NAMES[series['decided_by']['null']]}" if series["decided_by"] else None,
        "disagreeing": "; ".join(_short_disagreement(*entry) for entry in _disagreements(series).items()) or None,
    }


def _disagreements(series: Json) -> dict[str, list[Json]]:
    """Return the p-values that disagree with the finding, by the name of their test."""
    by_test: dict[str, list[Json]] = {}
    for entry in series["disagreeing"]:
        by_test.setdefault(_TEST_NAMES[entry["test"]], []).append(entry)
    return by_test


def _short_disagreement(test: str, entries: list[Json]) -> str:
    if len(entries) == len(_NULL_NAMES):
        return f"{test} all"
    return f"{test} {', '.join(_NULL_NAMES[entry['null']] for entry in entries)}"


def _panel_paragraph(panel: Json) -> str:
    first = panel["readings"][0]["time"]
    last = panel["readings"][-1]["time"]
    table = format_table([_test_row("panel GSADF", panel["gsadf"])])
    return f"The panel, {first} to {last}:\n{table}"


def _series_paragraphs(series: Json) -> list[str]:
    if series["explosive"] is None:
        return [f"{_subject(series)} has moved too little to be tested."]
    paragraphs = [_finding_sentence(series), _test_table(series)]
    if not series["explosive"] and series["gsadf"]["p_value"] <= series["settings"]["alpha"]:
        paragraphs.append(_GAUSSIAN_CAVEAT)
    if series["root"]["intervals"] and series["root"]["root_ls"] > 1:
        paragraphs.append(_root_paragraph(series))
    if "ivx" in series:
        paragraphs.append(_ivx_table(series["ivx"]))
    paragraphs.append(_episode_table(series))
    if series["bubbles"]:
        paragraphs.append(_dating_table(series["bubbles"]))
    if "verdict" in series:
        paragraphs.append(_fundamental_paragraph(series))
    return paragraphs


def _subject(series: Json) -> str:
    """Return a name for what was tested: the series, its ratio to an input, or a residual."""
    names = [name for name in (series["name"], series["settings"]["divide_by"]) if name]
    subject = printable(" ÷ ".join(names))
    if "ivx" in series or "var" in series:
        return f"What the fundamentals leave of {subject}"
    return subject


def _finding_sentence(series: Json) -> str:
    """Return the finding, the test and the p-value that decided it, and the tests that say otherwise."""
    decided_by = series["decided_by"]
    disagreements = _disagreements(series)
    sample = f"in its {series['observations']:,} observations (a full-sample test)"
    if series["explosive"]:
        finding = f"has an explosive {DIRECTION_WORDS[series['direction']]} at some point {sample}"
    elif disagreements:
        finding = f"may have been explosive {sample}, but the tests disagree"
    else:
        finding = f"shows no significant explosiveness {sample}"
    verdict = "rejects" if series["explosive"] else "does not reject"
    lines = [
        f"{_subject(series)} {finding}.",
        f"{_supremum_name(series)} decides, on the larger of its bootstrap p-values: with the "
        f"{_NULL_NAMES[decided_by['null']]} bootstrap's {_format_p(decided_by['p_value'])}, it {verdict} a random walk "
        f"at {series['settings']['alpha']:g}.",
    ]
    opposite = "does not reject" if series["explosive"] else "rejects"
    for test, entries in disagreements.items():
        figures = ", ".join(f"{_NULL_NAMES[entry['null']]} {_format_p(entry['p_value'])}" for entry in entries)
        where = ("on one p-value", "on two p-values", "on all three p-values")[len(entries) - 1]
        lines.append(f"In contrast, {test} {opposite} it {where} ({figures}).")
    if not disagreements:
        lines.append("ADF, SADF and all their p-values agree.")
    return "\n".join(lines)


def _format_p(p_value: float) -> str:
    return f"{p_value:.2g}"


def _supremum_name(series: Json) -> str:
    statistic = series["settings"]["statistic"]
    return "GSADF" if statistic == "bsadf" else f"sup {STATISTIC_NAMES[statistic]}"


def _test_table(series: Json) -> str:
    rows = [
        _test_row("ADF", series["adf"]),
        _test_row("SADF", series["sadf"]),
        _test_row(_supremum_name(series), series["gsadf"]),
    ]
    return format_table(rows)


def _test_row(name: str, test: Json) -> Json:
    critical_values = {f"{100 * float(level):g}%": value for level, value in test["critical_values"].items()}
    return {"test": name, "statistic": f"{test['statistic']:9.4f}", **_p_value_cells(test), **critical_values}


def _p_value_cells(test: Json) -> Json:
    if "wild_p_value" not in test:
        return {"p_value": test["p_value"]}
    return {"p Gaussian": test["p_value"], "p wild": test["wild_p_value"], "p sieve": test["sieve_p_value"]}


def _root_paragraph(series: Json) -> str:
    """Return the whole sample's autoregressive root, and the overvaluation that it implies."""
    root = series["root"]
    if any(high - low > _WIDEST_ROOT_INTERVAL for low, high in root["intervals"].values()):
        return f"The whole sample's root is {root['root']:.3f}, but the sample is too short for an interval."
    intervals = ", ".join(
        f"{float(level):.0%}: {low:.3f} to {high:.3f}" for level, (low, high) in root["intervals"].items()
    )
    lines = [f"The whole sample's root is {root['root']:.3f} ({intervals}), if its dates were fixed in advance."]
    adf_p_value = max(series["adf"]["wild_p_value"], series["adf"]["sieve_p_value"])
    adf_rejects = adf_p_value <= series["settings"]["alpha"]
    if not adf_rejects:
        lines.append("Those intervals take it to be explosive throughout, which its ADF does not show.")
    overvaluation = root["overvaluation"]
    if overvaluation and overvaluation["final"] is not None:
        initial = f"{overvaluation['initial']:.0%} of overvaluation on {overvaluation['since']}"
        lines.append(f"At that rate, {initial} is {overvaluation['final']:,.0%} by its end.")
    return "\n".join(lines)


def _ivx_table(ivx: Json) -> str:
    rows = [{"regressor": name, "IVX": f"{coefficient:.6g}"} for name, coefficient in ivx["coefficients"].items()]
    return format_table(rows)


def _episode_table(series: Json) -> str:
    duration = f"of at least {series['min_duration']} observations"
    if not series["episodes"]:
        return f"No episodes {duration}."
    rows = [
        {
            "direction": episode["direction"],
            "start": episode["start"],
            "peak": episode["peak"],
            "end": episode["end"] or "open",
            "doubling_time": episode["doubling_time"],
            "root": _format_root(episode),
        }
        for episode in series["episodes"]
    ]
    return f"Episodes {duration}:\n{format_table(rows)}"


def _format_root(episode: Json) -> str:
    if episode["root"] is None:
        return "-"
    if episode["root_low"] is None or episode["root_high"] - episode["root_low"] > _WIDEST_ROOT_INTERVAL:
        return f"{episode['root']:.3f} (the episode is too short for an interval)"
    return f"{episode['root']:.3f} ({episode['root_low']:.3f} to {episode['root_high']:.3f})"


def _dating_table(bubbles: list[Json]) -> str:
    rows = [bubble | {"peak": bubble["peak"] or "not yet"} for bubble in bubbles]
    return f"Least-squares dates of each rise, within its own stretch of the sample:\n{format_table(rows)}"


def _fundamental_paragraph(series: Json) -> str:
    fundamental = series["fundamental"]
    rows = [
        _test_row(printable(series["name"]), series["price"]["gsadf"]),
        _test_row(fundamental["name"], fundamental["gsadf"]),
    ]
    lines = [
        "GSADF of the price and of its fundamental:",
        format_table(rows),
        f"Verdict: {series['verdict']}.",
        f"By Diba and Grossman's check, {series['diba_grossman']['verdict']}.",
    ]
    return "\n".join(lines)
