"""The name that a URL gives to a lone series."""

import re
from urllib.parse import parse_qsl, unquote

from bubblewatch.clients.urls import redacted_url
from bubblewatch.sources.files.decoder import stem_of

_ENDINGS = re.compile(
    r"(\.(csv|tsv|tab|psv|txt|dat|prn|data|json|jsonl|ndjson|xls[xmb]?|ods|parquet|pq|dta|xml|html?|php|aspx?|ashx|jsp"
    r"|cgi|do|zip|gz|bz2|xz|zst))+$",
    re.IGNORECASE,
)
# The last parts of paths that name a service, and not what it serves.
_GENERIC_WORDS = (
    "api csv json data dataset download export file get query search result results index graph chart fredgraph "
    "alfredgraph observations series timeseries time_series history historical prices price quote quotes klines "
    "candles ohlc ohlcv bars eod daily weekly monthly rates table values latest"
)
_GENERIC = re.compile(rf"(?:{'|'.join(_GENERIC_WORDS.split())}|.{{0,1}}|v\d+)", re.IGNORECASE)
# The keys of a query that name a series, the most telling first. No other value is used, since it may be a secret.
_NAMING_KEYS = [
    "series_id",
    "seriesid",
    "series_key",
    "series",
    "symbol",
    "symbols",
    "ticker",
    "tickers",
    "s",
    "pair",
    "instrument",
    "isin",
    "id",
    "ids",
    "code",
    "indicator",
    "dataset",
    "name",
]


def url_series_name(url: str, column: str) -> str:
    """Return the column if the query names it, or else the path's last part, or the query's name if that says more.

    >>> url_series_name("https://example.org/fred/series/observations?series_id=GDP&api_key=secret", "value")
    'GDP'
    >>> url_series_name("https://example.org/data/Q.TOTAL.I15_Q.DE?format=csv", "OBS_VALUE")
    'Q.TOTAL.I15_Q.DE'
    """
    if _query_names(url, column):
        return column
    last_part = _last_part(url)
    stem = _ENDINGS.sub("", last_part) or last_part
    has_path = "/" in redacted_url(url).partition("://")[2]
    if has_path and not _GENERIC.fullmatch(stem):
        return stem
    return _name_in_query(url) or stem


def earlier_series_name(url: str, column: str) -> str:
    """Return the name that releases up to 0.2 gave, under which the series may be stored."""
    return column if _query_names(url, column) else stem_of(_last_part(url))


def _last_part(url: str) -> str:
    _, _, last_part = redacted_url(url).rpartition("/")
    return unquote(last_part)


def _query_names(url: str, column: str) -> bool:
    _, _, query = url.partition("?")
    values = [unquote(parameter.partition("=")[2]) for parameter in query.split("&")]
    return bool(column) and column in values


def _name_in_query(url: str) -> str | None:
    query = url.partition("#")[0].partition("?")[2]
    # A value from the environment is a secret, and must not be shown.
    values = {key.lower(): value.strip() for key, value in parse_qsl(query) if "${" not in value}
    return next((values[key] for key in _NAMING_KEYS if values.get(key)), None)
