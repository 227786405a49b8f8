"""The same settings under other statistics, for comparing detectors."""

from typing import get_args

from bubblewatch.core.settings import Settings, Statistic

MAIN = "bsadf,standardised,robust"


def variants(settings: Settings, asked: str) -> list[Settings]:
    """`asked` is `all`, `none`, or names with commas. The settings' own statistic comes first."""
    names = {"all": get_args(Statistic), "none": ()}.get(asked, [name.strip() for name in asked.split(",")])
    # The papers' formula belongs to the forward ADF alone.
    shared = settings.model_dump() | ({"thresholds": "fwer"} if settings.thresholds == "pwy" else {})
    others = [
        Settings.of(**shared | {"statistic": name}) for name in dict.fromkeys(names) if name != settings.statistic
    ]
    return [settings, *others]
