"""Samples to multipole moments and back: the linear algebra of signal space separation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.core.data import Array, Coils, Compensation, Sensors, Transform, record
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, listing
from workbench.core.multipoles.basis import (
    compiled_inner_fields,
    component_count,
    multipole_fields,
)
from workbench.core.multipoles.calibration import (
    CrossTalk,
    FineCalibration,
    calibrated_coils,
    decoupler,
)
from workbench.core.multipoles.regularisation import informative_terms

MAGNETOMETER_WEIGHT = 100.0
"""In 1/m: it makes the noise of magnetometers about that of planar gradiometers."""
_UNIFORM_TERMS = 3
_NO_DIRECTION = 1e-6


@record("sss-expansion")
class Expansion:
    """The `origin` (3,) in the frame that poses lead to, or in the device frame without a pose.

    `information` is the share of the greatest total information that regularisation must reach;
    None keeps all terms.
    """

    origin: Array
    inner_order: int = 8
    outer_order: int = 3
    information: float | None = 0.98


@record("sss-array")
class SensorArray:
    """The n MEG channels `rows` of a measurement, as SSS models them.

    `nominal` coils are as the file has them and `coils` as calibrated. `weights` (n,) even out
    the noise. `decoupler` (n, n) corrects cross-talk. `absent` (n, k) are field patterns that
    were taken out of the samples, and so say nothing about the sources. Flawless gradiometers
    are blind to a uniform field, so that its terms are left out unless it `sees_uniform`.
    """

    rows: Array
    nominal: Coils
    coils: Coils
    weights: Array
    compensation: Compensation | None
    decoupler: Array | None
    absent: Array
    sees_uniform: bool

    def fields(self, expansion: Expansion, pose: Transform | None, nominal: bool = False) -> Array:
        """Return the basis (n, inner terms + outer terms) in SI units, with the head at `pose`."""

        def of(coils: Coils) -> Array:
            placed = coils.transformed(pose) if pose else coils
            orders = expansion.inner_order, expansion.outer_order
            return multipole_fields(placed, expansion.origin, *orders)

        basis = of(self.nominal if nominal else self.coils)
        if self.compensation:
            basis -= self.compensation.weights[self.rows] @ of(self.compensation.references)
        return basis


def sensor_array(
    sensors: Sensors,
    calibration: FineCalibration | None = None,
    cross_talk: CrossTalk | None = None,
    absent: Array | None = None,
) -> SensorArray:
    """Return the array of all MEG channels, the bad ones too.

    Reference sensors count only through compensation.
    """
    rows = sensors.of_kind(*MEG, with_bads=True)
    if not len(rows):
        raise InputError("SSS needs MEG channels, and the recording has none.")
    nominal = sensors.coils.pick(rows)
    if not nominal.counts.all():
        unknown = listing(sensors.names_of(rows[nominal.counts == 0]), 3)
        raise InputError(f"SSS needs the place and coil type of each sensor; {unknown} lack them.")
    net_area = np.add.reduceat(nominal.weights[:, None] * nominal.normals, nominal.starts)
    is_magnetometer = np.array(sensors.kinds)[rows] == "mag"
    has_single_loops = (np.linalg.norm(net_area[is_magnetometer], axis=1) > 0.5).any()
    return SensorArray(
        rows,
        nominal,
        calibrated_coils(sensors, rows, calibration) if calibration else nominal,
        np.where(is_magnetometer, MAGNETOMETER_WEIGHT, 1.0),
        sensors.compensation,
        decoupler(cross_talk, sensors.names_of(rows)) if cross_talk else None,
        np.zeros((len(rows), 0)) if absent is None else absent,
        bool(calibration or sensors.compensation or has_single_loops),
    )


@dataclass(frozen=True)
class Separation:
    """The fit of the terms `kept` (inner + outer,) to the g good channels, at one head position.

    `mixing` (g, g) takes samples to the weighted, decoupled channels in which the rest is given:
    `outer` (g, j), an orthonormal basis of all that is discarded, and `inner` (g, k), the kept
    inner terms freed of it. `terms` are the kept columns as they were.
    """

    kept: Array
    mixing: Array
    inner: Array
    outer: Array
    terms: Array

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        lengths = np.linalg.norm(self.inner, axis=0)
        directions, triangle = np.linalg.qr(self.inner / lengths)
        return directions, np.linalg.inv(triangle) / lengths[:, None]

    @cached_property
    def to_moments(self) -> Array:
        """The matrix (k, g) from samples to the least-squares moments of the kept inner terms."""
        directions, inverse = self._factors
        return inverse @ (directions.T @ self.mixing)

    @cached_property
    def to_inside(self) -> Array:
        """The matrix (k, g) from samples to mixtures of those moments with white sensor noise."""
        return self._factors[0].T @ self.mixing

    @cached_property
    def to_residual(self) -> Array:
        """The matrix (g - k - j, g) from samples to orthonormal coordinates of the unexplained."""
        explained = np.hstack([self._factors[0], self.outer])
        return np.linalg.qr(explained, "complete")[0][:, explained.shape[1] :].T @ self.mixing

    def residual(self, samples: Array) -> Array:
        """Return what no term explains of `samples` (g, n), on the weighted channels."""
        explained, mixed = np.hstack([self._factors[0], self.outer]), self.mixing @ samples
        return mixed - explained @ (explained.T @ mixed)

    @property
    def condition(self) -> float:
        """The condition number of the kept terms, each scaled to unit length."""
        return float(np.linalg.cond(self.terms / np.linalg.norm(self.terms, axis=0)))


def separation(
    array: SensorArray,
    expansion: Expansion,
    pose: Transform | None,
    good: Array,
    kept: Array | None = None,
    fields: Array | None = None,
) -> Separation:
    """Fit the `good` (n,) channels, choosing the terms unless `kept` gives them.

    `fields` saves computing `array.fields(expansion, pose)` again.
    """
    n_inner = component_count(expansion.inner_order)
    needed = n_inner + component_count(expansion.outer_order) + array.absent.shape[1]
    if good.sum() <= needed:
        raise InputError(
            f"Too few good MEG channels for SSS: {good.sum()}, while orders "
            f"{expansion.inner_order} and {expansion.outer_order} need more than {needed}. "
            "Mark fewer channels bad, or lower the orders."
        )
    weights = array.weights[good, None]
    basis = weights * (array.fields(expansion, pose) if fields is None else fields)[good]
    mixing = np.eye(len(basis)) if array.decoupler is None else array.decoupler[np.ix_(good, good)]
    mixing = weights * mixing
    chosen = np.ones(basis.shape[1], bool) if kept is None else kept.copy()
    chosen[n_inner : n_inner + _UNIFORM_TERMS] &= array.sees_uniform
    outer = _span(np.hstack([basis[:, n_inner:][:, chosen[n_inner:]], mixing @ array.absent[good]]))
    inner = basis[:, :n_inner] - outer @ (outer.T @ basis[:, :n_inner])
    if kept is None and expansion.information is not None:
        chosen[:n_inner] = informative_terms(inner, expansion.inner_order, expansion.information)
    return Separation(chosen, mixing, inner[:, chosen[:n_inner]], outer, basis[:, chosen])


def moments_at(
    array: SensorArray, expansion: Expansion, pose: Transform, good: Array, fit: Separation
) -> Array:
    """Return what `fit.to_moments` (k, g) would be with the head at `pose`.

    The outer terms span the same fields about any origin, so only the inner ones are made anew.
    """

    def of(coils: Coils) -> Array:
        order = expansion.inner_order
        return compiled_inner_fields(coils.transformed(pose), expansion.origin, order)

    basis, weights = of(array.coils), array.weights[good]
    if array.compensation:
        basis -= array.compensation.weights[array.rows] @ of(array.compensation.references)
    inner = basis.T[fit.kept[: basis.shape[1]]][:, good] * weights
    inner -= (inner @ fit.outer) @ fit.outer.T
    lengths = np.linalg.norm(inner, axis=1, keepdims=True)
    inner /= lengths
    solved = (np.linalg.inv(inner @ inner.T) / lengths) @ inner
    return solved * weights if array.decoupler is None else solved @ fit.mixing


def _span(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    directions, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return directions[:, strengths > _NO_DIRECTION * strengths[0]]


def inner_fields(
    array: SensorArray, expansion: Expansion, pose: Transform | None, kept: Array
) -> Array:
    """Return the matrix (n, k) from moments to flawless sensors' readings at the head's `pose`."""
    n_inner = component_count(expansion.inner_order)
    return array.fields(expansion, pose, nominal=True)[:, :n_inner][:, kept[:n_inner]]
