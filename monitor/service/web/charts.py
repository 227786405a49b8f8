"""Each chart as a PNG or SVG picture, for a report. What draws them is imported at the first request."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from bubblewatch.core.errors import NotFound
from bubblewatch.service.web.dependencies import BackendDep
from bubblewatch.service.web.parameters import (
    MAX_STRIPS,
    PAGE_SIZE,
    ChartQuery,
    CompareQuery,
    HeatMapQuery,
    NamedChartQuery,
)
from bubblewatch.service.web.responses import attachment_header
from bubblewatch.sinks.export.files import file_name
from bubblewatch.sinks.report.captions import Caption, source_line
from bubblewatch.sinks.store.reads import desk

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bubblewatch.core.result import SeriesResult
    from bubblewatch.sinks.report.comparison import Comparison

router = APIRouter(include_in_schema=False)
ImageFormat = Literal["png", "svg"]
_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}
_MAX_GROUP_SIZE = 100_000
_drawing = threading.Lock()  # matplotlib's fonts are shared, and are not safe for threads


@router.get("/chart.{image_format}")
def series_chart(
    backend: BackendDep, image_format: ImageFormat, query: Annotated[NamedChartQuery, Query()]
) -> Response:
    """A series' chart as a picture."""
    from bubblewatch.sinks.report.figures import series_figure

    with backend.database.reading() as connection:
        result = stored_result(connection, query.name)
    caption = _caption(query, source_line([result.state]))
    return _picture(lambda: series_figure(result, caption), image_format, query.name)


@router.get("/compare.{image_format}")
def compare_chart(backend: BackendDep, image_format: ImageFormat, query: Annotated[CompareQuery, Query()]) -> Response:
    """The comparison as a picture."""
    from bubblewatch.sinks.report.panel_figures import comparison_figure

    with backend.database.reading() as connection:
        comparison = comparison_of(connection, query)
    if not comparison.lines:
        raise NotFound("no such series")
    caption = _caption(query, source_line([line.result.state for line in comparison.lines]))
    return _picture(lambda: comparison_figure(comparison, caption), image_format, "comparison")


@router.get("/group.{image_format}")
def group_chart(backend: BackendDep, image_format: ImageFormat, query: Annotated[NamedChartQuery, Query()]) -> Response:
    """A group's chart as a picture."""
    from bubblewatch.service.web.heat_map import strips_of
    from bubblewatch.sinks.report.panel_figures import share_figure

    with backend.database.reading() as connection:
        states = desk.page(connection, desk.SeriesFilter(group=query.name), "name", _MAX_GROUP_SIZE)
        if not query.name or not states:
            raise NotFound("no such group")
        strips = strips_of(connection, states)
    caption = _caption(query, source_line(states))
    return _picture(lambda: share_figure(query.name, strips, caption), image_format, query.name)


@router.get("/heatmap.{image_format}")
def heat_map_chart(backend: BackendDep, image_format: ImageFormat, query: Annotated[HeatMapQuery, Query()]) -> Response:
    """The heat map as a picture."""
    from bubblewatch.service.web.heat_map import heat_map_of
    from bubblewatch.sinks.report.panel_figures import overview_figure

    with backend.reading(query.on) as connection:
        states = desk.page(connection, query.series_filter(), query.sort, MAX_STRIPS, (query.page - 1) * PAGE_SIZE)
        _, whole_groups = desk.tallies(connection, query.series_filter())
        heat_map = heat_map_of(connection, states, whole_groups, query.years)
    if heat_map.axis is None:
        raise NotFound("no series matches")
    strips = [strip for group in heat_map.groups for strip in group.strips]
    caption = _caption(query, source_line(states))
    first_day = heat_map.axis.first
    return _picture(lambda: overview_figure(strips, caption, first_day=first_day), image_format, "heatmap")


def stored_result(connection: Connection, name: str) -> "SeriesResult":
    from bubblewatch.sinks.store.reads.results import series_result

    result = series_result(connection, name)
    if not result:
        raise NotFound("no such series")
    return result


def comparison_of(connection: Connection, query: CompareQuery) -> "Comparison":
    """Return the named series and those that the search finds. A name that is gone is told, since bookmarks age."""
    from bubblewatch.sinks.report.comparison import MAX_LINES, compare
    from bubblewatch.sinks.store.reads.results import series_result

    names = list(query.name)
    left_out = []
    for term in filter(None, map(str.strip, query.q.split(","))):
        found = [state.name for state in desk.page(connection, desk.SeriesFilter(search=term), "name", PAGE_SIZE)]
        names += [name for name in found if name.lower() == term.lower()] or found
        if not found:
            left_out.append(f"No name matches {term!r}.")
    names = list(dict.fromkeys(names))
    if len(names) > MAX_LINES:
        left_out.append(f"A chart holds {MAX_LINES} series, so {len(names) - MAX_LINES} more are left out.")
    results = {name: series_result(connection, name) for name in names[:MAX_LINES]}
    left_out += [f"There is no series {name!r}." for name, result in results.items() if result is None]
    base_day = query.base.toordinal() if query.base else None
    return compare([result for result in results.values() if result], base_day, left_out)


def _caption(query: ChartQuery, default_source: str) -> Caption:
    return Caption(title=query.title, unit=query.unit, source=query.source or default_source, is_narrow=query.narrow)


def _picture(draw: Callable[[], "Figure"], image_format: ImageFormat, name: str) -> Response:
    from bubblewatch.sinks.report.canvas import render

    with _drawing:
        content = render(draw(), image_format)
    headers = attachment_header(f"{file_name(name)}.{image_format}")
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[image_format])
