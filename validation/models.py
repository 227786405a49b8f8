"""How well the models recover what is known."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bubblewatch
from bubblewatch.core.simulation.bubbles import deflating as deflating_process
from bubblewatch.core.simulation.processes import defaults
from support.simulations import studies
from validation.papers import Row


def deflating() -> Iterator[Row]:
    paths = studies.deflating_paths(40)
    fits = [bubblewatch.fit(path[["price", "dividend"]], "deflating") for path in paths]
    for name in ("phi", "sigma2", "psi", "iota2", "pi", "alpha"):
        errors = np.abs([fit.parameters[name] - defaults(deflating_process)[name] for fit in fits])
        covered = errors < 1.96 * np.array([fit["series"][0]["standard_errors"].get(name, 0) for fit in fits])
        yield {
            "Quantity": name,
            "Error": f"median {np.median(errors):.2g}",
            "Coverage": f"{covered.mean():.0%} by ±1.96 standard errors",
        }
    readings = pd.concat([fit.readings for fit in fits], ignore_index=True)
    truth = np.concatenate([path["bubble"] / path["price"] for path in paths])
    errors = np.abs(readings["bubble_share"].to_numpy() - truth).reshape(len(paths), -1).mean(axis=1)
    covered = (readings["bubble_share_low"] < truth) & (truth < readings["bubble_share_high"])
    yield {
        "Quantity": "bubble share",
        "Error": f"mean {errors.mean():.3f}, worst path {errors.max():.3f}",
        "Coverage": f"{covered.mean():.0%} by the 90% band",
    }


def sp500() -> Iterator[Row]:
    printed = {"phi": 20.2057, "sigma2": 1.353, "psi": 0.9848, "iota2": 0.0036, "pi": 0.9926, "alpha": 0.9959}
    yield (
        {"Fit": "Their Table 2"}
        | {name: str(value) for name, value in printed.items()}
        | {"Share, 2000-08": "74%", "Time": ""}
    )
    data = studies.sp500_in_2014_dollars()
    for label, options in {
        "φ fixed": {"phi": 20.2057},
        "Default": {},
        "φ fixed, guided particles": {"phi": 20.2057, "filter": "guided"},
    }.items():
        start = time.perf_counter()
        fit = bubblewatch.fit(data, "deflating", **options)
        share = fit.readings.set_index("time").loc["2000-08-01", "bubble_share"]
        seconds = time.perf_counter() - start
        yield (
            {"Fit": label}
            | {name: f"{fit.parameters[name]:.4f}" for name in printed}
            | {"Share, 2000-08": f"{share:.0%}", "Time": f"{seconds:.1f} s"}
        )


def markov() -> Iterator[Row]:
    path = bubblewatch.simulate("evans", length=100)
    for model in ("markov", "markov-tvp"):
        bubblewatch.fit(path, model, transform="level", paths=20, draws=400)  # compiles
        for null in ("gaussian", "t"):
            study = studies.markov_power(model, null, 2000, sizes=True)
            gaussian_size, t_size = study["sizes"]
            start = time.perf_counter()
            bubblewatch.fit(path, model, transform="level", null=null, against="dividend")
            yield {
                "Model": model,
                "Null": null,
                "Threshold, log odds": f"{study['threshold']:.1f}",
                "Power": f"{study['power']:.0%}",
                "Size, Gaussian": f"{gaussian_size:.1%}",
                "Size, t3": f"{t_size:.1%}",
                "A fit, with its calibration": f"{time.perf_counter() - start:.1f} s",
            }
