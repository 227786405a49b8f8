"""What all models of options share: the types of their fields, and how a fault is explained."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from bubblewatch.core.errors import SettingsError

_M = TypeVar("_M", bound=BaseModel)


def _no_booleans(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Count = Annotated[int, BeforeValidator(_no_booleans)]
Amount = Annotated[float, BeforeValidator(_no_booleans)]


def _known_zone(zone: str) -> str:
    try:
        return ZoneInfo(zone).key
    except (KeyError, ValueError, OSError):
        raise ValueError("must name a time zone, such as UTC or America/New_York") from None


Zone = Annotated[str, AfterValidator(_known_zone)]


class Section(BaseModel):
    """A part of a configuration, in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def is_on(value: object) -> bool:
    """A switch that has not been validated yet. From the environment it is text."""
    return str(value).lower() in ("true", "1", "yes", "on", "t", "y")


def pop_options(model: type[_M], given: dict[str, Any]) -> _M:
    """Build `model` from its own entries in `given`, which keeps the rest."""
    try:
        return model(**{name: given.pop(name) for name in model.model_fields if name in given})
    except ValidationError as error:
        raise SettingsError(explain(error)) from None


def explain(error: ValidationError, known: Iterable[str] = ()) -> str:
    """The first fault as one line. It never quotes the value, which may be a secret."""
    fault = error.errors(include_input=False)[0]
    where = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(fault["loc"][-1]), list(known), n=1)
        return f"unknown setting {where!r}: " + (f"did you mean {close[0]!r}?" if close else "remove it")
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{where}: {message}" if where else message
