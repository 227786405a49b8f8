"""What every kind of receiver offers, and what it is sent."""

from typing import Annotated, Any, Protocol

from pydantic import AfterValidator

from bubblewatch.core.records import ALERT_KINDS, NOTICE_KINDS

_ALL_KINDS = (*ALERT_KINDS, *NOTICE_KINDS)


class Event(Protocol):
    """An alert, a notice or a digest."""

    @property
    def id(self) -> str: ...

    @property
    def series(self) -> str: ...

    @property
    def kind(self) -> str: ...

    def sentence(self) -> str: ...

    def as_json(self) -> dict[str, Any]: ...


class Receiver(Protocol):
    name: str
    timeout: float  # the most seconds that `send` takes
    min_interval: float  # the fewest seconds between two calls of `send`

    def send(self, event: Event, incident: str | None = None) -> None:
        """Return once the receiver has taken the event, or raise `DeliveryError`.

        `incident` is the key that all events of one episode share.
        """

    def close(self) -> None: ...


class DeliveryError(Exception):
    """An event was not taken. The text is stored and logged, so it never holds a URL, a header or a reply."""

    def __init__(
        self, reason: str, *, retry_after: float = 0, this_event_only: bool = False, permanent: bool = False
    ) -> None:
        super().__init__(reason)
        self.retry_after = retry_after  # the seconds that the receiver asked us to wait
        self.this_event_only = this_event_only  # the receiver may well take other events now
        self.permanent = permanent  # the receiver will never take this event


def _check_kinds(kinds: list[str]) -> list[str]:
    if not kinds or not set(kinds).issubset(_ALL_KINDS):
        raise ValueError(f"choose one or more of {', '.join(_ALL_KINDS)}")
    return kinds


# A receiver's setting `events`: the kinds of alert and notice that it takes.
EventKinds = Annotated[list[str], AfterValidator(_check_kinds)]
