"""Equivalent current dipoles."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from workbench.core.record import Array, record

_SHAPES = {"origin": (3,), "limits": (5,), "covariance": (5, 5)}
_STATISTICS = ("goodness", "chi2", "free", "probability", "volume", "noise", "total_noise")


@record("review")
class Review:
    """What a person said of a dipole. `verdict` is "accepted", "rejected" or empty."""

    verdict: str = ""
    name: str = ""
    colour: str = ""
    group: str = ""
    note: str = ""


@record("dipoles")
class Dipoles:
    """A table of n dipoles in the head frame, SI units, with Xfit's statistics; NaN if unknown.

    `time` and `end` (n,) bound the fitted span. `position`, `moment` and the sphere's `origin`
    are (n, 3). `goodness` runs from 0 to 1. `limits` (n, 5) are the 95% limits along depth, long
    and trans, then of the moment along long and trans. `covariance` (n, 5, 5) is over x, y, z and
    the moment's polar and azimuthal components. `volume` is the 95% confidence volume, `noise`
    the assumed noise in T/m and `total_noise` the root of chi2 / free. `index` numbers the
    dipoles of a multi-dipole model. `channels` are those that were fitted.

    `patterns` (n, all channels of the data) is the field of each dipole at 1 A·m, projected as the
    data are. `suspects` are channels that may have misled the fit. `reviews` is empty or has n.
    """

    time: Array
    end: Array
    position: Array
    moment: Array
    origin: Array
    goodness: Array
    chi2: Array
    free: Array
    probability: Array
    volume: Array
    limits: Array
    covariance: Array
    noise: Array
    total_noise: Array
    index: Array
    condition: str = ""
    channels: tuple[str, ...] = ()
    comments: tuple[str, ...] = ()
    patterns: Array | None = None
    suspects: tuple[str, ...] = ()
    reviews: tuple[Review, ...] = ()

    @classmethod
    def of(cls, time: Array, position: Array, moment: Array, **known: Any) -> "Dipoles":
        """A table in which whatever is not given is unknown."""
        n = len(time)
        blank: dict[str, Any] = {
            name: np.full((n, *_SHAPES.get(name, ())), np.nan) for name in (*_SHAPES, *_STATISTICS)
        }
        blank |= {"end": time, "index": np.zeros(n, int)}
        return cls(time=time, position=position, moment=moment, **(blank | known))

    def __len__(self) -> int:
        return len(self.time)

    @property
    def amplitude(self) -> Array:
        """The size of each moment in A·m, (n,)."""
        return np.linalg.norm(self.moment, axis=1)

    def pick(self, rows: Array | slice | list[int]) -> "Dipoles":
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {
            name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)
        }
        numbers = np.arange(len(self.reviews))[rows] if self.reviews else ()
        return replace(self, reviews=tuple(self.reviews[row] for row in numbers), **arrays)

    def review(self, row: int) -> Review:
        return self.reviews[row] if self.reviews else Review()
