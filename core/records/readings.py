"""The readings of consecutive observations, with an array for each field."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.records import Direction, Reading, new_tuple


@dataclass(slots=True, kw_only=True)
class ReadingArrays:
    """The first six fields are those of `Reading`. NaN stands for a number that is missing."""

    bsadf: NDArray[np.float64]
    threshold: NDArray[np.float64]
    p_value: NDArray[np.float64]
    adf: NDArray[np.float64]
    window: NDArray[np.int64]
    rising: NDArray[np.bool_]
    estimate: NDArray[np.float64]  # an attached model's
    flags: NDArray[np.uint8]  # the bits of `core.records.flags`

    @classmethod
    def untested(cls, count: int, threshold: float) -> Self:
        """Return the readings of observations that the detector was not given."""
        return cls(
            bsadf=np.full(count, np.nan),
            threshold=np.full(count, threshold),
            p_value=np.full(count, np.nan),
            adf=np.full(count, np.nan),
            window=np.zeros(count, dtype=np.int64),
            rising=np.zeros(count, dtype=bool),
            estimate=np.full(count, np.nan),
            flags=np.zeros(count, dtype=np.uint8),
        )

    @classmethod
    def of_one(cls, reading: Reading, flags: int) -> Self:
        columns = {name: np.array([cell]) for name, cell in reading._asdict().items()}
        return cls(**columns, estimate=np.full(1, np.nan), flags=np.array([flags], dtype=np.uint8))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS})

    def __len__(self) -> int:
        return len(self.bsadf)

    def __getitem__(self, span: slice) -> Self:
        return type(self)(**{name: getattr(self, name)[span] for name in _FIELDS})

    @property
    def above(self) -> NDArray[np.bool_]:
        """Where the statistic lies above its threshold."""
        return self.bsadf > self.threshold

    def directions(self) -> list[Direction | None]:
        """Return `up` or `down` for each reading above its threshold, and None for the others."""
        words = np.full(len(self), None, dtype=object)
        above = self.above
        words[above & self.rising] = "up"
        words[above & ~self.rising] = "down"
        return list(words.tolist())

    def reading(self, index: int) -> Reading:
        return Reading(
            bsadf=self.bsadf.item(index),
            threshold=self.threshold.item(index),
            p_value=self.p_value.item(index),
            adf=self.adf.item(index),
            window=self.window.item(index),
            rising=self.rising.item(index),
        )

    def to_list(self) -> list[Reading]:
        columns = [getattr(self, name).tolist() for name in Reading._fields]
        return [new_tuple(Reading, row) for row in zip(*columns, strict=True)]


_FIELDS = tuple(field.name for field in fields(ReadingArrays))
