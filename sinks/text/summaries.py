"""Findings as a few lines for a terminal."""

from typing import Any

from bubblewatch.core.records import DIRECTION_WORDS, STATISTIC_NAMES
from bubblewatch.sinks.text.tables import format_number, format_table, printable

_EPISODE = ("direction", "start", "peak", "end", "doubling_time")


def of_test(content: dict[str, Any]) -> str:
    found = content["series"]
    if len(found) == 1:
        parts = _of_series(found[0])
    else:
        rows = [
            {
                "series": s["name"],
                **{name: s[name]["statistic"] for name in ("adf", "sadf", "gsadf")},
                **_p_values(s["gsadf"]),
                "explosive": {True: "yes", False: "no", None: "untestable"}[s["explosive"]],
                "episodes": len(s["episodes"]),
            }
            for s in found
        ]
        parts = [format_table(rows)]
    if panel := content.get("panel"):
        span = f"{panel['readings'][0]['time']} to {panel['readings'][-1]['time']}"
        parts.append(f"The panel, {span}:\n{format_table([_test_row('panel GSADF', panel['gsadf'])])}")
    return "\n\n".join(parts)


def _p_values(test: dict[str, Any]) -> dict[str, Any]:
    if "wild_p_value" not in test:
        return {"p_value": test["p_value"]}
    return {"p Gaussian": test["p_value"], "p wild": test["wild_p_value"], "p sieve": test["sieve_p_value"]}


def _test_row(name: str, test: dict[str, Any]) -> dict[str, Any]:
    levels = {f"{100 * float(level):g}%": value for level, value in test["critical_values"].items()}
    return {"test": name, "statistic": f"{test['statistic']:9.4f}", **_p_values(test), **levels}


def _of_series(series: dict[str, Any]) -> list[str]:
    name = printable(series["name"])
    rows = [_test_row(test.upper(), series[test]) for test in ("adf", "sadf", "gsadf")]
    subject = printable(" ÷ ".join(filter(None, (series["name"], series["settings"]["divide_by"]))))
    subject = f"What the fundamentals leave of {subject}" if "ivx" in series or "var" in series else subject
    finding = "shows no significant explosiveness"
    if series["explosive"]:
        finding = f"has an explosive {DIRECTION_WORDS[series['direction']]} at some point"
    if series["explosive"] is None:
        return [f"{subject} has moved too little to be tested."]
    if (statistic := series["settings"]["statistic"]) != "bsadf":
        rows[2]["test"] = f"sup {STATISTIC_NAMES[statistic]}"
    parts = [
        f"{subject} {finding} in its {series['observations']:,} observations (a full-sample test).",
        format_table(rows),
    ]
    if not series["explosive"] and series["gsadf"]["p_value"] <= series["settings"]["alpha"]:
        parts.append(
            "The Gaussian p-value is small, but it assumes steady volatility and no drift or momentum. "
            "The finding rests on the larger of the two bootstraps', which allow for those."
        )
    if series["root"]["intervals"] and series["root"]["root_ls"] > 1:
        rejects = max(series["adf"][f"{kind}_p_value"] for kind in ("wild", "sieve")) <= series["settings"]["alpha"]
        parts.append(_of_root(series["root"], rejects))
    if "ivx" in series:
        parts.append(
            format_table([{"regressor": n, "IVX": f"{c:.6g}"} for n, c in series["ivx"]["coefficients"].items()])
        )
    episodes = [
        {key: row[key] for key in _EPISODE} | {"end": row["end"] or "open", "root": _root(row)}
        for row in series["episodes"]
    ]
    lasting = f"of at least {series['min_duration']} observations"
    parts.append(f"Episodes {lasting}:\n{format_table(episodes)}" if episodes else f"No episodes {lasting}.")
    if any(row["direction"] == "up" for row in series["episodes"]) and series["dating"]["peak"]:
        dates = ", ".join(f"{name} {time}" for name, time in series["dating"].items() if time)
        parts.append(f"If the sample holds one bubble that collapsed, least squares dates it: {dates}.")
    if "verdict" in series:
        pair = [
            _test_row(name, series["price"]["gsadf"]),
            _test_row(series["fundamental"]["name"], series["fundamental"]["gsadf"]),
        ]
        verdicts = f"Verdict: {series['verdict']}.\nBy Diba and Grossman's check, {series['diba_grossman']['verdict']}."
        parts.append(f"GSADF of the price and of its fundamental:\n{format_table(pair)}\n{verdicts}")
    return parts


def _of_root(root: dict[str, Any], rejects: bool) -> str:
    spans = ", ".join(
        f"{float(level):.0%}: {low:.3f} to {high:.3f}" for level, (low, high) in root["intervals"].items()
    )
    text = f"The whole sample's root is {root['root']:.3f} ({spans}), if its dates were fixed in advance."
    if not rejects:
        text += "\nThose intervals take it to be explosive throughout, which its ADF does not show."
    if (over := root["overvaluation"]) and over["final"] is not None:
        start = f"{over['initial']:.0%} of overvaluation on {over['since']}"
        text += f"\nAt that rate, {start} is {over['final']:,.0%} by its end."
    return text


def _root(episode: dict[str, Any]) -> str:
    interval = "" if episode["root_low"] is None else f" ({episode['root_low']:.3f} to {episode['root_high']:.3f})"
    return "-" if episode["root"] is None else f"{episode['root']:.3f}{interval}"


def of_fit(series: dict[str, Any]) -> str:
    errors = series["standard_errors"]
    rows = [
        {
            "parameter": name,
            "estimate": f"{value:.5g}",
            "standard error": f"{errors[name]:.2g}" if name in errors else "-",
        }
        for name, value in series["parameters"].items()
    ]
    figures = [f"{name} {format_number(v)}" for name, v in series["diagnostics"].items() if isinstance(v, float)]
    lines = [f"{series['name']}: {series['verdict']}", *(f"Warning: {warning}" for warning in series["warnings"])]
    return "\n".join(map(printable, lines)) + f"\n\n{format_table(rows)}\n\n" + "\n".join(figures)
