"""What every kind of receiver offers, and what it is sent."""

from typing import Annotated, Any, NamedTuple, Protocol
from urllib.parse import quote

from pydantic import AfterValidator, Field

from bubblewatch.core.options import Section
from bubblewatch.core.records import ALERT_KINDS, NOTICE_KINDS
from bubblewatch.core.settings import Settings
from bubblewatch.sinks.store.routing import Subscription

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


class Envelope(NamedTuple):
    """An event, with what a receiver is told besides."""

    event: Event
    incident: str | None = None  # the key that all events of one episode share
    settings: Settings | None = None  # of its series, unless that has been dropped
    url: str | None = None  # of its series' page

    def as_json(self) -> dict[str, Any]:
        return self.event.as_json() | ({"url": self.url} if self.url else {})


def page_url(public_url: str | None, series: str) -> str | None:
    """Return the address of a series' page, or of the desk for no series. Without `public_url` there is none."""
    if public_url is None:
        return None
    page = f"series?name={quote(series, safe='')}" if series else ""
    return f"{public_url.rstrip('/')}/{page}"


class Receiver(Protocol):
    name: str
    timeout: float  # the most seconds that `send` takes
    min_interval: float  # the fewest seconds between two calls of `send`

    def send(self, envelope: Envelope) -> None:
        """Return once the receiver has taken the event, or raise `DeliveryError`."""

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


Patterns = Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=1)]


class ReceiverConfig(Section):
    """The keys that say what a receiver is sent."""

    events: Annotated[list[str], AfterValidator(_check_kinds)] = Field(
        default=list(ALERT_KINDS), description="The kinds of alert and notice that it takes."
    )
    groups: Patterns | None = Field(default=None, description="Send only these groups: a list of names or patterns.")
    series: Patterns | None = Field(
        default=None, description="Send only these series. With `groups` too, it gets the series that match either."
    )

    @property
    def subscription(self) -> Subscription:
        return Subscription(self.events, self.groups, self.series)
