"""Equivalent current dipoles."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import compress
from typing import Any

import numpy as np

from workbench.core.data.geometry import Transform, unit
from workbench.core.data.modalities import MODALITY_TITLES, Modality
from workbench.core.data.shapes import check_metres, check_shapes
from workbench.core.record import Array, record

CAUSES = ("noise", "other activity", "head model", "coregistration", "head movement")
"""What makes a position uncertain, in the order of `Dipoles.errors`."""
CHI2_95_IN_3D = 7.81
_MIDLINE, _RADIAL = 0.003, 0.866
_SHAPES = {"origin": (3,), "limits": (5,), "covariance": (5, 5)}
_STATISTICS = ("goodness", "chi2", "free", "probability", "volume", "noise", "total_noise")
_COLUMN_SHAPES = {
    **dict.fromkeys(("time", "end", "index", *_STATISTICS, "fixed_goodness", "run"), "dipoles"),
    **dict.fromkeys(("position", "moment", "origin"), "dipoles, 3"),
    "limits": "dipoles, 5",
    "covariance": "dipoles, 5, 5",
    "patterns": "dipoles, channels",
}


@record("review")
class Review:
    """A person's review of a dipole. `verdict` is "accepted", "rejected" or empty."""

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

    `goodness` weighs the channels by the noise, and `fixed_goodness` (n,) by 5 fT/cm, 20 fT and
    0.2 µV. `errors` (n, 5, 3, 3) are the position's covariances from each of the `CAUSES`.
    `head_model` and `noise_model` name what the fit assumed.

    `kind_goodness` (n, 2) is `fixed_goodness` in the MEG and in the EEG alone, and `kind_residuals`
    (n, 2) the root mean square of what is left in each, in units of its noise. Both are NaN for a
    kind that the fit did not use.

    `run` (n,) is set for single spikes: each one's run in its list, from 0. Its time is that run's.

    `own_channels` (n, channels) marks those of each dipole, where they were fitted side by side.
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
    fixed_goodness: Array | None = None
    errors: Array | None = None
    head_model: str = ""
    noise_model: str = ""
    kind_goodness: Array | None = None
    kind_residuals: Array | None = None
    run: Array | None = None
    own_channels: Array | None = None

    def __post_init__(self) -> None:
        check_shapes(self, **_COLUMN_SHAPES)
        check_metres(self, "position")

    @classmethod
    def of(cls, time: Array, position: Array, moment: Array, **known: Any) -> "Dipoles":
        """Return dipoles with these columns. Every column that is not given is unknown."""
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

    @property
    def g(self) -> Array:
        """The goodness (n,) that tables show and criteria judge: with Xfit's fixed weights."""
        return self.goodness if self.fixed_goodness is None else self.fixed_goodness

    def modality(self, row: int = 0) -> Modality | None:
        """Return whether a dipole rests on "meg", "eeg" or "both"; None if that is unknown."""
        if self.kind_goodness is None:
            return None if self.patterns is None else "meg"  # Older studies had no other.
        meg, eeg = np.isfinite(self.kind_goodness[row])
        return "both" if meg and eeg else "meg" if meg else "eeg" if eeg else None

    def sensors_title(self, row: int = 0) -> str:
        """Return the same as "MEG", "EEG" or "MEG and EEG"; empty if it is unknown."""
        return MODALITY_TITLES[modality] if (modality := self.modality(row)) else ""

    @property
    def has_eeg(self) -> bool:
        """Whether any of the dipoles rests on EEG."""
        return self.kind_goodness is not None and bool(np.isfinite(self.kind_goodness[:, 1]).any())

    @property
    def are_independent(self) -> bool:
        """Whether each is an event of its own, as spikes are, so that no path runs through them."""
        return self.run is not None

    @property
    def are_alternatives(self) -> bool:
        """Whether these are fits of one sample to different kinds of sensor, and so one source."""
        kinds = set(map(self.modality, range(len(self)))) if self.has_eeg else set()
        return len(kinds) > 1 and not self.are_independent

    @property
    def uncertainty(self) -> Array:
        """The covariance (n, 3, 3) of each position from all causes, in m² and the head frame.

        Without `errors`, as for dipoles from another program, it is that of the noise alone.
        """
        return self.covariance[:, :3, :3] if self.errors is None else self.errors.sum(axis=1)

    @property
    def errors_or_noise(self) -> Array:
        """The `errors`; a dipole from another program has only that of its noise."""
        if self.errors is not None:
            return self.errors
        return self.uncertainty[:, None] * (np.array(CAUSES) == "noise")[:, None, None]

    @property
    def reach(self) -> Array:
        """How far (n,) the 95% region reaches from each position: its longest semi-axis in m."""
        known = np.isfinite(self.uncertainty).all(axis=(1, 2))
        variances = np.full(len(self), np.nan)
        variances[known] = np.linalg.eigvalsh(self.uncertainty[known])[:, -1].clip(0)
        return np.sqrt(CHI2_95_IN_3D * variances)

    @property
    def shares(self) -> Array:
        """The share (n, 5) of each of the `CAUSES` in the squared error; NaN if unknown."""
        if self.errors is None:
            return np.full((len(self), len(CAUSES)), np.nan)
        variances = np.einsum("ncii->nc", self.errors)
        return variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)

    @classmethod
    def joined(cls, parts: Sequence["Dipoles"]) -> "Dipoles":
        """Return one table of dipoles that were fitted to the same data in the same way."""
        if not parts:
            return cls.of(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
        columns: dict[str, Any] = {
            each.name: np.concatenate([getattr(part, each.name) for part in parts])
            for each in fields(cls)
            if isinstance(getattr(parts[0], each.name), np.ndarray) and each.name != "own_channels"
        } | {"own_channels": None}
        for name in ("channels", "suspects"):
            columns[name] = tuple(dict.fromkeys(each for p in parts for each in getattr(p, name)))
        if any(part.reviews for part in parts):
            columns["reviews"] = tuple(p.review(row) for p in parts for row in range(len(p)))
        return replace(parts[0], **columns)

    def pick(self, rows: Array | slice | list[int]) -> "Dipoles":
        """Return the dipoles in `rows`, with their reviews."""
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {
            name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)
        }
        if (own := arrays.get("own_channels")) is not None:
            used = own.any(axis=0)
            arrays |= {"own_channels": own[:, used], "channels": (*compress(self.channels, used),)}
        numbers = np.arange(len(self.reviews))[rows] if self.reviews else ()
        return replace(self, reviews=tuple(self.reviews[row] for row in numbers), **arrays)

    def moved(self, move: Transform) -> "Dipoles":
        """Return the positions, moments, reviews and regions in another head frame."""
        turn = move.matrix[:3, :3]
        position, moment = move.move(self.position, "head"), move.rotate(self.moment, "head")
        errors = turn @ self.errors_or_noise @ turn.T
        kept = {"reviews": self.reviews, "run": self.run}
        return Dipoles.of(self.time, position, moment, errors=errors, **kept)

    def is_radial(self, row: int = 0) -> bool:
        """Return whether a moment lies within 30° of the radius, so that maps show no direction."""
        outward = self.position[row] - self.origin[row]
        return bool(abs(unit(outward) @ unit(self.moment[row])) > _RADIAL)

    def side(self, row: int) -> str:
        """Return "left", "right" or "midline", by the head frame."""
        x = float(self.position[row, 0])
        return "midline" if abs(x) < _MIDLINE else "right" if x > 0 else "left"

    def review(self, row: int) -> Review:
        """Return the review of the dipole in `row`; an empty one if it has none."""
        return self.reviews[row] if self.reviews else Review()
