"""Saved fits: versioned JSON, never pickle."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.models.interface import Fit, HoldsFit, model_named
from bubblewatch.core.settings import explain


def with_fit(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings, with any `model` among them loaded."""
    return dict(given) | ({} if given.get("model") is None else {"model": as_fit(given["model"])})


def as_fit(given: object) -> Fit:
    """From the path of a saved fit, or from what `bubblewatch.fit` returns."""
    if isinstance(given, HoldsFit):
        return given._fit()
    if not isinstance(given, (str, os.PathLike)):
        raise SettingsError("model must be the path of a saved fit: make one with `bubblewatch fit --save`")
    try:
        content = json.loads(Path(given).read_bytes())
        if not isinstance(content, dict) or "format" not in content:
            raise ValueError
        if content["format"] != 1:
            raise InputError(f"it has format {content['format']!r}, from a newer bubblewatch: upgrade")
        return model_named(content.get("model")).fit.model_validate(content)
    except OSError as error:
        why = error.strerror
    except ValidationError as error:
        why = explain(error)
    except InputError as error:
        why = str(error)
    except (ValueError, RecursionError):
        why = "it is not a file that `bubblewatch fit --save` wrote"
    raise SettingsError(f"cannot load the fit {given}: {why}")
