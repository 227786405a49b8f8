"""The same settings under other statistics, for comparing detectors."""

from typing import get_args

from bubblewatch.core.settings import Settings, Statistic
from bubblewatch.core.thresholds.rivals import RIVALS

MAIN = "bsadf,standardised,robust,max,cusum"


def variants(settings: Settings, asked: str) -> list[Settings]:
    """`asked` is `all`, `none`, or names with commas. The settings' own statistic comes first."""
    names = {"all": get_args(Statistic), "none": ()}.get(asked, [name.strip() for name in asked.split(",")])
    others = []
    for name in dict.fromkeys(names):
        if name != settings.statistic:
            # The papers' formula belongs to the forward ADF alone, and the rivals have their own.
            own = settings.thresholds == "pwy" or name in RIVALS
            others.append(
                Settings.of(**settings.model_dump() | {"statistic": name} | ({"thresholds": "fwer"} if own else {}))
            )
    return [settings, *others]
