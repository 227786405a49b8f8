"""The errors that a user can mend. Each message names the cause and, where there is one, the fix."""

from bubblewatch.core.option_names import flags_to_keywords

REASONS = (
    "malformed",
    "too_large",
    "too_deep",
    "bad_name",
    "bad_time",
    "future",
    "non_finite",
    "transform",
    "missing_input",
    "out_of_range",
    "too_many_series",
    "settings",
    "unreadable",
    "conflict",
)


class InputError(ValueError):
    """The data or the request cannot be used. The message names the cause. A command then exits with status 2.

    Examples
    --------
    >>> import bubblewatch
    >>> try:
    ...     bubblewatch.bsadf([1.0, float("nan")])
    ... except bubblewatch.InputError as error:
    ...     print(str(error)[:30])
    the value at position 1 is nan
    """

    def __str__(self) -> str:
        return flags_to_keywords(super().__str__())


class NeedsOption(InputError):
    """A file can be read in more ways than one. `options` is the likeliest."""

    def __init__(self, message: str, options: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.options = options or {}


class RepeatedPeriod(InputError):
    """A file gives a series two values for one time."""


class SettingsError(InputError):
    """A setting is unknown, or its value does not fit. It is a kind of `InputError`.

    Examples
    --------
    >>> import bubblewatch
    >>> try:
    ...     bubblewatch.Detector(lag=1)
    ... except bubblewatch.SettingsError as error:
    ...     print(str(error)[:43])
    unknown setting 'lag': did you mean 'lags'?
    """


class TooShortError(InputError):
    """A series has too few observations, and the message says how many it needs. It is a kind of `InputError`.

    Examples
    --------
    >>> import bubblewatch
    >>> try:
    ...     bubblewatch.replay([1.0, 2.0, 3.0])
    ... except bubblewatch.TooShortError as error:
    ...     print(str(error)[:13])
    'value' has 3
    """


class NoRows(TooShortError):
    """A file has no observations, perhaps only not yet."""


class Rejection(InputError):
    """One observation cannot be used. `reason` is one of REASONS, and so fit for a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class Outage(Exception):
    """The database, the broker or a receiver failed. The service waits it out; a command exits with status 1."""

    def __init__(self, part: str, detail: str) -> None:
        super().__init__(part, detail)
        self.part = part
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.part}: {self.detail}"


class NotFound(InputError):
    """What a request names does not exist."""
