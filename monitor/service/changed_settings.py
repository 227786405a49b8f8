"""Recomputes the stored series whose settings have changed, or that an upgrade has marked."""

import logging
from collections.abc import Callable

from bubblewatch.core.errors import Rejection, SettingsError
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series import is_outdated, needs_recomputing
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.service.pipeline import process_and_commit
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.store import Store

log = logging.getLogger(__name__)


def find_outdated(
    store: Store, resolver: SettingsResolver, skip: Callable[[str], bool] | None = None
) -> dict[str, str]:
    """Return why each outdated series is so, by its name. `skip` picks the sources whose series another member has.

    Raises `SettingsError` if any series' past does not fit its new settings. Nothing is stored.
    """
    with store.database.reading() as connection:
        states = queries.series_states(connection)
    trial = Engine(resolver, store)
    outdated = {}
    for state in states:
        config = resolver.config_for_stored(state, state.settings.frequency)
        if not needs_recomputing(state, config):
            continue
        try:
            trial.mark_dirty(state.name)
        except Rejection as rejection:
            raise SettingsError(rejection.detail) from None
        trial.evict()
        if not (skip and skip(state.source)):
            is_changed = is_outdated(state, config)
            outdated[state.name] = "the settings have changed" if is_changed else "this version corrects its results"
    return outdated


def recompute(engine: Engine, store: Store, outdated: dict[str, str]) -> None:
    for name, reason in outdated.items():
        log.warning("%s: recomputing the readings; past alerts stand", reason, extra={"series": name})
        engine.mark_dirty(name)
        process_and_commit(engine, store, [])  # if another member got there first, so much the better
        engine.evict()
