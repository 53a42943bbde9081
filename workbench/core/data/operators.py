"""Linear operators that touch the data, and so must reach the lead field and the noise too."""

from collections.abc import Iterable, Sequence
from dataclasses import field

import numpy as np

from workbench.core.data.coils import Coils
from workbench.core.data.geometry import Frame, Transform
from workbench.core.data.kinds import name_key
from workbench.core.record import Array, record

# Vectors that differ by less than this are one direction, as in mne and the vendor's programs.
_SAME_DIRECTION = 1e-2
FIRST_FITTED_GRADE = 1000
AVERAGE_REFERENCE = 10
"""The `fif_kind` of the projection by which mne takes the EEG against its average."""


@record("projection")
class Projection:
    """A projection: the field patterns `vectors` (k, len(channels)) to remove.

    `applied` says that the stored samples lack them already, so they cannot be switched off.
    """

    name: str
    channels: tuple[str, ...]
    vectors: Array
    enabled: bool = True
    applied: bool = False
    fif_kind: int = 1


@record("removed-component")
class RemovedComponent(Projection):
    """The patterns of components that were subtracted from the data.

    `unmixing` (k, len(channels)) reads off how much of each was taken out.

    The unmixing includes the projections that were in force.
    """

    unmixing: Array = field(kw_only=True)


@record("principal-projection")
class PrincipalProjection(Projection):
    """One principal component. `variance` is its share, from 0 to 1, of what was decomposed."""

    variance: float = 0.0


def variance_of(projection: Projection) -> float | None:
    return projection.variance if isinstance(projection, PrincipalProjection) else None


@record("projections")
class Projections:
    """A set of projections, as in a `-proj.fif` file."""

    items: tuple[Projection, ...]


@record("reference")
class Reference:
    """What the EEG is measured against: the mean of `electrodes`, or else of all good ones."""

    electrodes: tuple[str, ...] = ()


@record("compensation")
class Compensation:
    """The cancellation of noise by reference sensors: data = coils - `weights` @ `references`.

    `weights` is (channels, references), with a row for each channel of the `Sensors`. A `grade`
    from `FIRST_FITTED_GRADE` up stands for one set of weights that were found by regression.
    """

    grade: int
    references: Coils
    weights: Array

    @property
    def is_fitted(self) -> bool:
        """Whether the weights were found by regression, and are not the vendor's."""
        return self.grade >= FIRST_FITTED_GRADE


@record("sss")
class SssRecord:
    """A record of what signal space separation did to the MEG channels.

    `origin` (3,) is in metres, in `frame`: "head" or "device". `kept` says which components were
    used: the inner ones and then the outer ones, by degree l from 1 and within it by order m from
    -l to l. `channels` is the number of good channels that were expanded. `temporal` (s) and
    `correlation` are those of tSSS. `destination` is the device-to-head transform that the fields
    were moved to, if any. `calibrated` and `cross_talk` say which corrections were made.
    `program` names the one that wrote the file, and is empty for processing done here.
    """

    frame: Frame
    origin: Array
    inner_order: int
    outer_order: int
    kept: Array
    channels: int = 0
    temporal: float | None = None
    correlation: float | None = None
    destination: Transform | None = None
    movement_compensated: bool = False
    calibrated: bool = False
    cross_talk: bool = False
    program: str = ""

    @property
    def kept_inside(self) -> Array:
        """Whether each inner component was kept, (inner_order * (inner_order + 2),)."""
        return np.asarray(self.kept[: self.inner_order * (self.inner_order + 2)], bool)

    @property
    def rank(self) -> int:
        return int(self.kept_inside.sum())


def projection_keys(projections: Sequence[Projection]) -> list[str]:
    """Return the projections' names, with a number on those that repeat an earlier one."""
    names = [each.name for each in projections]
    repeats = [names[:place].count(name) for place, name in enumerate(names)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True)]


def patterns_on(projections: Iterable[Projection], channels: Sequence[str]) -> Array:
    """Return the enabled vectors that touch `channels`, as unit columns (len(channels), k)."""
    rows = {name_key(name): row for row, name in enumerate(channels)}
    columns = []
    for projection in projections:
        if not projection.enabled:
            continue
        found = np.array([rows.get(name_key(name), -1) for name in projection.channels], int)
        for vector in projection.vectors:
            column = np.zeros(len(channels))
            column[found[found >= 0]] = vector[found >= 0]
            if length := np.linalg.norm(column):
                columns.append(column / length)
    return np.transpose(columns) if columns else np.zeros((len(channels), 0))


def removed_subspace(projections: Iterable[Projection], channels: Sequence[str]) -> Array:
    """Return an orthonormal basis (len(channels), k) of the enabled projections on `channels`.

    Cutting the vectors down to the channels in use removes all that an earlier projection on
    more channels removed, including what it leaked from a channel since marked bad.
    """
    vectors = patterns_on(projections, channels)
    if not vectors.size:
        return vectors
    basis, strengths, _ = np.linalg.svd(vectors, full_matrices=False)
    basis[~vectors.any(axis=1)] = 0.0
    return basis[:, strengths > _SAME_DIRECTION * strengths[0]]


class Projector:
    """An operator that removes a subspace, `basis` (channels, k), from data (channels, samples)."""

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self.channels = np.flatnonzero(basis.any(axis=1))

    def apply(self, data: Array, rows: Array | None = None) -> None:
        """Project in place. `rows` says which channels `data` holds, if not all."""
        if not len(self.channels):
            return
        basis = (self.basis if rows is None else self.basis[rows]).astype(data.dtype)
        amounts = basis.T @ data
        if np.isfinite(amounts).all():
            data -= basis @ amounts
        else:  # Keep NaNs of the other channels out: zero times NaN is NaN.
            used = basis.any(axis=1)
            data[used] -= basis[used] @ (basis[used].T @ data[used])


class Referencing(Projector):
    """A projector that also takes the EEG, rows `eeg`, against the mean of the rows `reference`.

    The mean of the `good` electrodes goes first, so that the result does not depend on the
    reference that the samples had, and a second application changes nothing.
    """

    def __init__(self, basis: Array, eeg: Array, good: Array, reference: Array) -> None:
        super().__init__(basis)
        self.channels = np.union1d(self.channels, eeg)
        self._eeg, self._good, self._reference = eeg, good, reference

    def apply(self, data: Array, rows: Array | None = None) -> None:
        """Project in place. `rows` hold all good electrodes, or none."""
        held = np.arange(len(data)) if rows is None else rows
        eeg = np.isin(held, self._eeg)
        if eeg.any():
            data[eeg] -= data[np.isin(held, self._good)].mean(axis=0)
        super().apply(data, rows)
        if eeg.any():
            data[eeg] -= data[np.isin(held, self._reference)].mean(axis=0)
