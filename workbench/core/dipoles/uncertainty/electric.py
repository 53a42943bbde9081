"""How wrong a model of the EEG may be: as the dipole that the electrodes see for the true one.

A skull that conducts better makes a source look stronger and nearer to the scalp. The other
tissues, the surfaces and the electrodes' places scale, shift and turn it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Covariance, Evoked
from workbench.core.data.modalities import is_eeg, without_common_mode
from workbench.core.dipoles.search.patterns import ALL_HEARD
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.conductor import (
    CONDUCTIVITIES,
    CoilField,
    SearchRegion,
    lead_and_gradient,
)
from workbench.core.forward.heads.model import HeadModel

UNKNOWN_SKULL = 0.56
"""The standard deviation of the conductivity's logarithm: a factor of 3 either way, at 95%."""
COUNT = 8
"""The skull, the gain, three shifts and three turns."""
# In layered spheres the potential grows as s / (s + this) with the skull's conductivity s.
_HALF_SHIELDING = 0.0026
_DEPTH_EFFECT = 0.35
_WEAKEST_RESPONSE = 3.0


class ElectricError(NamedTuple):
    """Standard deviations: of the logarithms of the `skull`'s conductivity and of the `gain`, and
    on each axis of the dipole's `shift` (m) and `turn` (rad). `misfit` is that of each electrode,
    as a share of the whole pattern's root mean square."""

    skull: float
    gain: float
    shift: float
    turn: float
    misfit: float


# `python -m tests.truth eeg` shows the coverage that these give. Without the patient's head, a
# dipole leaves about a fifth of a measured spike's amplitude unexplained.
_ERRORS = {
    "own": ElectricError(UNKNOWN_SKULL, 0.15, 0.002, 0.06, 0.05),
    "template": ElectricError(UNKNOWN_SKULL, 0.25, 0.005, 0.12, 0.25),
    "spheres": ElectricError(UNKNOWN_SKULL, 0.3, 0.008, 0.2, 0.25),
}
# A cap lies this far from the standard positions of its electrodes.
_UNMEASURED_CAP = 0.006


def head_kind(head: HeadModel) -> str:
    """Return what a model's EEG is computed in: the "own" head, a "template" or "spheres"."""
    if not isinstance(head.conductor, LayeredBem):
        return "spheres"
    return "template" if head.adapts or (head.anatomy and head.anatomy.is_template) else "own"


def electric_error(head: HeadModel, is_measured: bool = True) -> ElectricError:
    """Return how far the true EEG may be from the model's. The cap `is_measured`, or standard."""
    error = _ERRORS[head_kind(head)]
    if head.skull_spread is not None:  # The calibration has made up for most of the gain too.
        error = error._replace(skull=head.skull_spread, gain=error.gain / 3)
    return error._replace(shift=float(np.hypot(error.shift, _UNMEASURED_CAP * (not is_measured))))


def with_misfit(noise: Covariance, evoked: Evoked, rows: Array, head: HeadModel) -> Covariance:
    """Return `noise` plus what `head` cannot model of the EEG among the channels `rows`.

    Noise is weakest in the finest patterns. A strong response would else be placed by those, where
    the model errs most. The response is the peak of `evoked`, or three times the noise if that is
    more.
    """
    sensors = evoked.sensors
    rows = sensors.without_rebuilt(rows[is_eeg(sensors, rows) & sensors.good[rows]])
    own = np.isin(np.array([sensors.find(name) for name in noise.channels]), rows)
    if own.sum() < 2:
        return noise
    powers = (without_common_mode(sensors, rows, evoked.data[rows]) ** 2).mean(axis=0)
    peak = np.nan_to_num(powers).max(initial=0)
    peak *= 1.0 if noise.trials is None else evoked.trials / noise.trials
    if noise.matrix.ndim == 1:
        usual = noise.matrix[own].mean()
    else:
        block = noise.matrix[np.ix_(own, own)]
        usual = np.diag(block).mean() - block.mean()
    added = own * electric_error(head).misfit ** 2 * max(peak, _WEAKEST_RESPONSE**2 * usual)
    matrix = noise.matrix + (added if noise.matrix.ndim == 1 else np.diag(added))
    return replace(noise, matrix=matrix)


class Seen(NamedTuple):
    """The `position` and `moment` (n, 3) that the EEG sees, and its `gain` (n,)."""

    position: Array
    moment: Array
    gain: Array


class Distortion:
    """The `error` of the EEG in `head`, as `COUNT` independent amounts of unit variance."""

    def __init__(self, head: HeadModel, error: ElectricError) -> None:
        self.error, self._origin = error, head.conductor.origin
        shielding = 1 / (1 + (head.skull_conductivity or CONDUCTIVITIES[1]) / _HALF_SHIELDING)
        self._gains = np.zeros(COUNT)
        self._gains[:2] = shielding * self.error.skull, self.error.gain
        self._outward = _DEPTH_EFFECT * np.sqrt(shielding * (1 - shielding)) * self.error.skull

    def moves(self, positions: Array) -> Array:
        """Return how far (n, COUNT, 3) each amount moves dipoles at `positions` (n, 3)."""
        moves = np.zeros((len(positions), COUNT, 3))
        moves[:, 0] = self._outward * (positions - self._origin)
        moves[:, 2:5] = self.error.shift * np.eye(3)
        return moves

    def turns(self, moments: Array) -> Array:
        """Return what (n, COUNT, 3) each amount adds to `moments` (n, 3)."""
        turns = self._gains[:, None] * moments[:, None]
        turns[:, 5:] = self.error.turn * np.cross(np.eye(3), moments[:, None])
        return turns

    def gain(self, amounts: Array) -> Array:
        """Return the factor (n,) by which `amounts` (n, COUNT) scale the EEG."""
        return np.exp(np.clip(amounts @ self._gains, -3, 3))

    def seen(self, positions: Array, moments: Array, amounts: Array) -> Seen:
        """Return the dipoles (n, 3) as the EEG sees them with `amounts` (n or 1, COUNT)."""
        gain = self.gain(amounts)
        turned = moments + np.cross(self.error.turn * amounts[:, 5:], moments)
        moved = positions + (amounts[:, None] @ self.moves(positions))[:, 0]
        return Seen(moved, gain[:, None] * turned, gain)


def kept_inside(region: SearchRegion, positions: Array) -> Array:
    """Return `positions` (n, 3), with those outside the `region` moved onto its boundary."""
    clearance, normals = region.clearance(positions)
    return positions + normals * np.minimum(clearance, 0.0)[:, None]


@dataclass(frozen=True)
class DistortedField:
    """The `CoilField` that the potentials `base` become with `amounts` (COUNT,) of `distortion`."""

    base: CoilField
    distortion: Distortion
    amounts: Array
    region: SearchRegion

    def _seen(self, sources: Array, moments: Array) -> tuple[Array, Array]:
        seen = self.distortion.seen(sources, moments, self.amounts[None])
        return kept_inside(self.region, seen.position), seen.moment

    @property
    def _axes(self) -> Array:
        return self.distortion.seen(np.zeros((3, 3)), np.eye(3), self.amounts[None]).moment

    def lead(self, sources: Array) -> Array:
        return self._axes @ self.base.lead(self._seen(sources, sources)[0])

    def lead_and_gradient(self, sources: Array) -> Array:
        return self._axes @ lead_and_gradient(self.base, self._seen(sources, sources)[0])

    def slope(self, sources: Array, moments: Array) -> Array:
        return self.base.slope(*self._seen(sources, moments))


@dataclass(frozen=True)
class WithEeg:
    """The whitened `CoilField` of the `meg`, if there is any, and then of the `eeg`.

    No direction of a moment is silent in it.
    """

    meg: CoilField | None
    eeg: CoilField
    silent = ALL_HEARD

    def lead(self, sources: Array) -> Array:
        parts = [each.lead(sources) for each in (self.meg, self.eeg) if each]
        return np.concatenate(parts, axis=2)

    def slope(self, sources: Array, moments: Array) -> Array:
        parts = [each.slope(sources, moments) for each in (self.meg, self.eeg) if each]
        return np.concatenate(parts, axis=2)

    def lead_and_gradient(self, sources: Array) -> Array:
        parts = [lead_and_gradient(each, sources) for each in (self.meg, self.eeg) if each]
        return np.concatenate(parts, axis=3)
