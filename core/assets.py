"""The recommended settings for each kind of asset, and what counts as its crash. docs/worth.md gives the evidence."""

from typing import Literal, NamedTuple

Asset = Literal["housing", "equity", "commodity", "crypto"]


class AssetProfile(NamedTuple):
    large_rise: float
    large_rise_of_ratio: float  # with `divide_by`
    rise_years: float
    seasonal: bool
    has_splits: bool
    crash_fall: float  # a crash is a fall by this share, within `crash_years`
    crash_years: float


PROFILES: dict[str, AssetProfile] = {
    # A deflated house price, or a ratio to rent, rises less than the price itself.
    "housing": AssetProfile(0.5, 0.4, rise_years=5.0, seasonal=True, has_splits=False, crash_fall=0.15, crash_years=5),
    "equity": AssetProfile(1.0, 1.0, rise_years=2.0, seasonal=False, has_splits=True, crash_fall=0.4, crash_years=2),
    "commodity": AssetProfile(
        1.0, 1.0, rise_years=2.0, seasonal=False, has_splits=False, crash_fall=0.4, crash_years=2
    ),
    "crypto": AssetProfile(1.0, 1.0, rise_years=2.0, seasonal=False, has_splits=False, crash_fall=0.7, crash_years=1),
}


def recommended_settings(asset: str, *, is_ratio: bool) -> dict[str, float | bool]:
    profile = PROFILES[asset]
    return {
        "large_rise": profile.large_rise_of_ratio if is_ratio else profile.large_rise,
        "rise_years": profile.rise_years,
        "seasonal": profile.seasonal,
    }
