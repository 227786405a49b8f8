"""Saved fits and track records: versioned JSON, never pickle."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.models.interface import Fit, HoldsFit, model_named
from bubblewatch.core.options import explain
from bubblewatch.core.track_records import PanelCounts

_NOT_A_FIT = "it is not a file that `bubblewatch fit --save` wrote"


def with_saved_files(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the settings in which any `model` and any `track_record` are loaded from their files."""
    settings = dict(given)
    if settings.get("model") is not None:
        settings["model"] = _load_fit(settings["model"])
    track_record = settings.get("track_record")
    if isinstance(track_record, (str, os.PathLike)) and str(track_record).lower() != "none":
        settings["track_record"] = _load_counts(Path(track_record))
    return settings


def _load_counts(path: Path) -> PanelCounts:
    try:
        return PanelCounts.model_validate_json(path.read_bytes())
    except OSError as error:
        reason = error.strerror
    except ValidationError as error:
        reason = f"it is not a file that this version's `bubblewatch score --save` writes ({explain(error)})"
    raise SettingsError(f"cannot load the track record {path}: {reason}")


def _load_fit(given: object) -> Fit:
    """Return the fit that is saved at a path, or that a result of `bubblewatch.fit` holds."""
    if isinstance(given, HoldsFit):
        return given._fit()  # noqa: SLF001  # the underscore keeps it out of the result's released members
    if not isinstance(given, (str, os.PathLike)):
        raise SettingsError("model must be the path of a saved fit: make one with `bubblewatch fit --save`")
    try:
        return _parse_fit(Path(given).read_bytes())
    except OSError as error:
        reason = error.strerror
    except ValidationError as error:
        reason = explain(error)
    except InputError as error:
        reason = str(error)
    except (ValueError, RecursionError):
        reason = _NOT_A_FIT
    raise SettingsError(f"cannot load the fit {given}: {reason}")


def _parse_fit(saved: bytes) -> Fit:
    content = json.loads(saved)
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(_NOT_A_FIT)
    if content["format"] != 1:
        raise InputError(f"it has format {content['format']!r}, from a newer bubblewatch: upgrade")
    return model_named(content.get("model")).fit.model_validate(content)
