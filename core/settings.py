"""The settings of a series. Python arguments, TOML keys and flags are all derived from this one model."""

import math
import re
from datetime import date
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from bubblewatch.core.assets import PROFILES, Asset, recommended_settings
from bubblewatch.core.calendars import calendar_of
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.options import Amount, Count, Zone, explain, is_on
from bubblewatch.core.track_records import PanelCounts, shipped_counts

Frequency = Literal["annual", "quarterly", "monthly", "weekly", "daily"]
LagRule = Literal["fixed", "aic", "bic", "top-down"]
Statistic = Literal["bsadf", "forward", "rolling", "sign", "standardised", "robust", "max", "cusum"]
MAX_LAGS = 12
SEASONS = {"monthly": 12, "quarterly": 4}
LEARNING_YEARS = 3  # from which a seasonal pattern is first learned
TICKS = ("ticks", "zone", "close", "grace_seconds")
# Settings on which no threshold depends.
NOT_TESTED = (
    "asset",
    "seasonal",
    "splits",
    "calendar",
    "jumps",
    "large_rise",
    "rise_years",
    "robust_check",
    *TICKS,
    "join",
    "join_delay_days",
    "group",
    "label",
    "unit",
    "credit",
    "against",
    "track_record",
    "alert_on",
    "fitted_until",
    "ivx_ar",
    "var_rate",
    "var_lags",
)
_MAY_BE_NONE = (
    "max_window",
    "divide_by",
    "asset",
    "splits",
    "calendar",
    "against",
    "track_record",
    "fitted_until",
    "var_rate",
)

_BY_FREQUENCY = ("min_window", "max_window", "control_window", "confirm", "release", "large_rise", "rise_years")
DEFAULTS: dict[str, dict[str, float | None]] = {
    frequency: dict(zip(_BY_FREQUENCY, row, strict=True))
    for frequency, row in {
        "annual": (20, None, 5, 1, 1, 0.5, 5.0),
        "quarterly": (24, None, 8, 1, 2, 0.5, 5.0),
        "monthly": (36, None, 24, 1, 3, 1.0, 2.0),
        "weekly": (52, 1040, 52, 2, 4, 1.0, 2.0),
        "daily": (90, 2520, 252, 3, 10, 1.0, 2.0),
    }.items()
}


class Settings(BaseModel):
    """How one series is monitored. Settings left out take the defaults of its `asset`, or else of its `frequency`.

    >>> Settings.of(frequency="daily", lags=0).min_window
    90
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    frequency: Frequency = Field(
        "monthly",
        description=(
            "How often a value comes. It picks the default windows. A file's first 20 dates imply it, but state "
            "it for Kafka."
        ),
    )
    min_window: Count = Field(
        36,
        le=100_000,
        description=(
            "Observations in the smallest window that is tested. 'psy' is the papers' rule for a finished sample."
        ),
    )
    max_window: Count | None = Field(None, le=10**9, description="Observations in the largest window, or 'none'.")
    control_window: Count = Field(
        24, ge=1, le=20_000, description="The run of observations in which the chance of a false alarm is alpha."
    )
    confirm: Count = Field(
        1, ge=1, le=10_000, description="Readings in a row above the threshold that start an episode."
    )
    release: Count = Field(3, ge=1, le=10_000, description="Readings in a row below the threshold that end an episode.")
    lags: Count = Field(
        1,
        ge=0,
        le=MAX_LAGS,
        description="Lagged changes in the regression, from 0 to 12. Under a lag_rule, the most that it may pick.",
    )
    lag_rule: LagRule = Field("fixed", description="How each window picks its number of lags.")
    statistic: Statistic = Field(
        "bsadf", description="The statistic to test with. Results call its value bsadf, whichever it is."
    )
    alpha: float = Field(
        0.05, ge=1e-6, le=0.5, description="The chance that a random walk raises a false alarm in one control window."
    )
    fleet: Count = Field(1, ge=1, le=10**6, description="Make alpha hold for this many series together.")
    thresholds: Literal["fwer", "multiple", "pointwise", "sadf", "wild", "pwy"] = Field(
        "fwer", description="The kind of threshold. 'fwer' holds the false-alarm rate over each control window."
    )
    transform: Literal["log", "level"] = Field("log", description="Test the logarithm or the value itself.")
    divide_by: str | None = Field(
        None, min_length=1, description="An input to divide the price by, such as a dividend, rent or CPI."
    )
    fundamentals: tuple[str, ...] = Field(
        (), description="Inputs whose effect on the price is removed by IVX regression. Separate them with commas."
    )
    jumps: Literal["warn", "mend", "ignore"] = Field(
        "warn",
        description=(
            "What to do about a leap such as a typo: 'warn' raises a notice, and 'mend' also keeps it out of the test."
        ),
    )
    large_rise: Amount = Field(
        1.0, gt=0, le=1e6, description="The rise that makes a watch a warning. 1.0 is a doubling."
    )
    rise_years: Amount = Field(2.0, gt=0, le=100, description="The years over which large_rise is measured.")
    robust_check: bool = Field(True, description="Also check each episode with the stricter robust statistic.")
    alerts: bool = Field(
        True, description="Compare the statistic with a threshold. Turn this off for a series that is only an input."
    )
    ticks: bool = Field(
        False,
        description=(
            "Many values come in each period, and the latest one counts. The period is a day, unless frequency is"
            " given."
        ),
    )
    zone: Zone = Field("UTC", description="The time zone in which days are counted, such as Asia/Tokyo.")
    close: str = Field("24:00", description="With ticks, the time after which a day's ticks are left out.")
    grace_seconds: Amount = Field(
        60.0, ge=0, le=10**7, description="With ticks, how long a period waits for late ones."
    )
    join: tuple[tuple[str, str], ...] = Field(
        (),
        description=(
            "Inputs that come from another series. In the service, a table of input = series. Elsewhere, a file "
            "or a frame."
        ),
    )
    join_delay_days: Count = Field(
        0, ge=0, le=36_500, description="Days from a joined value's own date until it is published."
    )
    group: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        description="A name that gathers series on the desk, and for routes and mutes.",
    )

    asset: Asset | None = Field(
        None,
        description=(
            "The kind of price. It sets the recommended values, and picks the track record. A setting that you "
            "state wins."
        ),
    )
    seasonal: bool = Field(False, description="Remove the seasonal pattern of a monthly or quarterly series.")
    splits: str | None = Field(
        None, min_length=1, description="The input that holds a share split's ratio on its day: 1.5 for three-for-two."
    )
    calendar: str | None = Field(
        None, description="The exchange whose sessions and holidays count, such as XNYS; or 24/5."
    )
    label: str | None = Field(None, min_length=1, max_length=200, description="The series' name in pages and messages.")
    unit: str | None = Field(None, min_length=1, max_length=40, description="The unit of its values, such as USD.")
    credit: str | None = Field(
        None, min_length=1, max_length=200, description="The data's publisher, for the source line of its charts."
    )
    track_record: PanelCounts | None = Field(
        None, description="A file from `score --save`, whose counts replace those of the asset."
    )

    against: str | None = Field(
        None,
        min_length=1,
        description="An input to test beside the price, such as a dividend. Alerts say whether it is explosive too.",
    )
    alert_on: Literal["residual", "ratio"] = Field(
        "residual",
        description=(
            "With fundamentals, what raises alerts. Under 'ratio', each alert also gives the residual's verdict."
        ),
    )
    fitted_until: date | None = Field(None, description="Fit the fundamentals up to this date, and hold that fit.")
    ivx_ar: Count = Field(
        0,
        ge=0,
        le=12,
        description="With fundamentals, use IVX-AR, whose errors follow an autoregression of this order.",
    )
    var_rate: str | None = Field(
        None,
        min_length=1,
        description="Remove Campbell and Shiller's VAR fundamental, with this input as its interest rate.",
    )
    var_lags: Count = Field(2, ge=1, le=24, description="Lags in the VAR of var_rate.")

    @classmethod
    def of(cls, length: int | None = None, /, **given: Any) -> Self:
        """Validate `given`. `length` is that of a finished sample, which `min_window="psy"` needs."""
        if isinstance(given.get("min_window"), str) and given["min_window"] == "psy":
            if length is None:
                raise SettingsError("min_window 'psy' needs a finished sample; give a number of observations")
            given["min_window"] = psy_window(length)
        try:
            return cls(**given)
        except ValidationError as error:
            raise SettingsError(explain(error, cls.model_fields)) from None

    @property
    def series_alpha(self) -> float:
        """Each series' share of `alpha`. Bonferroni's bound holds however the fleet's series move together."""
        return self.alpha / self.fleet

    @property
    def longest(self) -> int | None:
        """The largest window that the statistic uses."""
        return {"forward": None, "rolling": self.min_window}.get(self.statistic, self.max_window)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs that every observation must bring."""
        return tuple(dict.fromkeys(filter(None, (self.divide_by, *self.fundamentals, self.var_rate))))

    @property
    def has_fundamentals(self) -> bool:
        return bool(self.fundamentals or self.var_rate)

    @property
    def tests_residual(self) -> bool:
        """Whether the detector is given what the fundamentals leave, rather than the ratio itself."""
        return self.has_fundamentals and self.alert_on == "residual"

    @property
    def held_after(self) -> int | None:
        """The last day of the sample to which the tested residual is fitted, if its fit is held."""
        return self.fitted_until.toordinal() if self.fitted_until and self.tests_residual else None

    @property
    def panel_counts(self) -> PanelCounts | None:
        """The counts from which the series' alerts take their track record."""
        return self.track_record or (shipped_counts().get(self.asset) if self.asset else None)

    def without_fundamentals(self) -> Self:
        plain = {"fundamentals": (), "var_rate": None, "ivx_ar": 0, "fitted_until": None, "alert_on": "residual"}
        return self.model_copy(update=plain)

    @property
    def removes_seasons(self) -> bool:
        return self.seasonal and self.frequency in SEASONS

    @property
    def learning_observations(self) -> int:
        """The first observations, from which the seasonal pattern is learned. The detector is not given them."""
        return LEARNING_YEARS * SEASONS[self.frequency] if self.removes_seasons else 0

    @property
    def observations_needed(self) -> int:
        """How many observations the first reading takes."""
        return self.learning_observations + self.min_window

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A stated setting wins over the asset's, and that wins over the frequency's."""
        given = {"frequency": "daily" if is_on(given.get("ticks")) else "monthly"} | given
        defaults: dict[str, Any] = DEFAULTS.get(str(given["frequency"]), {})
        if str(given.get("asset")) in PROFILES:
            is_ratio = str(given.get("divide_by")).lower() != "none"
            defaults = defaults | recommended_settings(given["asset"], is_ratio=is_ratio)
        if "zone" not in given and str(given.get("calendar")).lower() != "none":
            defaults = defaults | {"zone": calendar_of(str(given["calendar"])).zone}
        return defaults | given

    @field_validator(*_MAY_BE_NONE, mode="before")
    @classmethod
    def _read_none(cls, value: object) -> object:
        # TOML and flags have no null.
        return None if isinstance(value, str) and value.lower() == "none" else value

    @field_validator("calendar")
    @classmethod
    def _check_calendar(cls, code: str | None) -> str | None:
        if code is not None:
            calendar_of(code)
        return code

    @field_validator("label", "unit", "credit")
    @classmethod
    def _check_printable(cls, text: str | None) -> str | None:
        if text is not None and not (text.strip() and text.replace("\u00a0", " ").isprintable()):
            raise ValueError("must be one line of text, without control characters")
        return text

    @field_validator("fitted_until", mode="before")
    @classmethod
    def _check_date(cls, value: object) -> object:
        """pydantic would take a bare year for seconds since 1970."""
        is_date = isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d|none", str(value), re.IGNORECASE)
        if not is_date:
            raise ValueError("must be a date such as 2019-03-31")
        return value

    @field_validator("fundamentals", mode="before")
    @classmethod
    def _split_names(cls, value: object) -> object:
        if isinstance(value, str):
            return tuple(name.strip() for name in value.split(",") if name.strip())
        return () if value is None else value

    @field_validator("close", mode="before")
    @classmethod
    def _check_close(cls, value: object) -> str:
        text = str(value)  # TOML has times of its own
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?|24:00(:00)?", text) or not text.strip("0:"):
            raise ValueError("must be a time of day such as '16:00', or '24:00' for midnight")
        return text

    @field_validator("join", mode="before")
    @classmethod
    def _read_join(cls, value: object) -> object:
        if isinstance(value, str):
            raise ValueError('must give each input its series, such as { cpi = "us-cpi" }')
        return sorted(value.items()) if isinstance(value, dict) else value

    @field_serializer("join")
    def _write_join(self, join: tuple[tuple[str, str], ...]) -> dict[str, str]:
        return dict(join)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        least = 2 * self.lags + 4
        if self.min_window < least:
            raise ValueError(
                f"min_window {self.min_window} is too small for lags {self.lags}: "
                f"raise it to at least {least}, or lower lags"
            )
        if self.max_window is not None and self.max_window < self.min_window:
            raise ValueError(
                f"max_window {self.max_window} is below min_window {self.min_window}: raise it, or set it to 'none'"
            )
        if self.thresholds == "pwy" and self.statistic != "forward":
            raise ValueError("thresholds 'pwy' belong to the forward ADF: set statistic to 'forward'")
        if self.statistic in ("max", "cusum") and self.thresholds != "fwer":
            raise ValueError(f"the statistic {self.statistic!r} has its own thresholds: leave thresholds out")
        if len(set(self.fundamentals)) < len(self.fundamentals):
            raise ValueError("fundamentals names an input twice: name each once")
        if self.splits and self.splits in (*self.inputs, *dict(self.join)):
            raise ValueError("splits must name an input of its own, which comes with the price and is not joined")
        return self

    @model_validator(mode="after")
    def _check_fundamentals(self) -> Self:
        if self.ivx_ar and not self.fundamentals:
            raise ValueError("ivx_ar needs fundamentals")
        if self.var_rate and (not self.divide_by or self.transform != "log" or self.fundamentals):
            raise ValueError(
                "var_rate needs divide_by, naming the dividend or rent, with transform 'log' and no fundamentals"
            )
        if (self.ivx_ar or self.var_rate) and not self.fitted_until:
            raise ValueError(
                "ivx_ar and var_rate are fitted once, so they need fitted_until: give the last date to fit them on"
            )
        return self


def psy_window(length: int) -> int:
    """The smallest window that Phillips, Shi and Yu recommend for a sample of `length` observations."""
    return math.floor(0.01 * length + 1.8 * math.sqrt(length))
