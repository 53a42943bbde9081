"""The error of a dipole's position from all causes, and the fit of the skull's shape with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.coregistration.placement_error import placement_error
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    Digitization,
    Dipoles,
    Sensors,
    Transform,
)
from workbench.core.data.dipoles import CAUSES
from workbench.core.dipoles.uncertainty.disturbances import (
    Disturbances,
    Linearised,
    parameter_slopes,
)
from workbench.core.forward.brain_noise import brain_fields
from workbench.core.forward.conductor import CoilField, SearchRegion
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.skull_shapes import SkullShapes
from workbench.core.noise.whitening import Whitener
from workbench.core.running.parallel import spread

_ROUNDS, _LONGEST_STEP = 3, 0.01
# After a step of this share of the position's error, the next is too short to matter.
_SETTLED = 0.3
_FEWEST_A_THREAD = 10
# The shapes act linearly only for small changes. This share of what they moved a dipole stays open.
_NOT_LINEAR = 0.25
# Of a head that nobody tracked: the error of its measured position, and its fidgeting.
_UNTRACKED = np.diag([np.radians(0.25) ** 2] * 3 + [0.0004**2] * 3)
_COREGISTRATION = CAUSES.index("coregistration")


class Settled(NamedTuple):
    """Dipoles (n, 3), the `amounts` (n, shapes) of the skull's shapes if those were fitted, and
    `errors` (n, causes, 3, 3) as in `Dipoles`."""

    position: Array
    moment: Array
    amounts: Array | None
    errors: Array


class PositionErrors:
    """For dipoles in `head`, whose whitened `field` was searched within `region`.

    `free` is the same field without any constraint on the moment.
    """

    def __init__(
        self,
        sensors: Sensors,
        head: HeadModel,
        white: Whitener,
        free: CoilField,
        field: CoilField,
        region: SearchRegion,
    ) -> None:
        self._field, self._region, self._adapts = field, region, head.adapts
        error = head.shape_error(sensors)
        self.shapes, self._rest = SkullShapes(region, head.conductor.origin, error), error.rest
        self._sheet = self.shapes.leads(free)
        self._disturbances = Disturbances(white(brain_fields(sensors, white.rows, 1)), white.rank)
        movement = _UNTRACKED if sensors.movement is None else _UNTRACKED + sensors.movement
        self._poses = head.placement_error(sensors), movement

    def settled(
        self, white: Array, position: Array, moment: Array, moves: bool, is_wary: bool
    ) -> Settled:
        """Take the least-squares dipole of each sample of `white` (n, m), and find its errors.

        A dipole that `moves` is first fitted anew: with the skull's shape if the head adapts, and
        allowing for other activity if that is so or the fit `is_wary`.
        """
        parts = spread(
            lambda rows: self._settled(white[rows], position[rows], moment[rows], moves, is_wary),
            len(white),
            _FEWEST_A_THREAD,
        )
        positions, moments, amounts, errors = map(np.concatenate, zip(*parts, strict=True))
        return Settled(positions, moments, amounts if self._adapts and moves else None, errors)

    def _settled(
        self, white: Array, position: Array, moment: Array, moves: bool, is_wary: bool
    ) -> tuple[Array, Array, Array, Array]:
        adapts, start = self._adapts and moves, position
        is_wary = adapts or (is_wary and moves)
        position, moment, rows = position.copy(), moment.copy(), np.arange(len(white))
        amounts = np.zeros((len(white), len(self.shapes) * adapts))
        of_the_fit = np.zeros((len(white), 3, 3, 3))
        for _ in range(_ROUNDS):
            here = position[rows], moment[rows]
            fields, slopes, axes = parameter_slopes(self._field, *here, moves)
            changes = self.shapes.changes(self._sheet, *here)
            found = self._disturbances.solved(
                Linearised(white[rows] - fields, slopes, changes), adapts, is_wary
            )
            amounts[rows], of_the_fit[rows] = found.amounts, found.errors[..., :3, :3]
            if not is_wary:
                break
            length = np.linalg.norm(found.step[:, :3], axis=1)
            step = found.step * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)[:, None]
            position[rows] += step[:, :3]
            moment[rows] += (step[:, None, 3:] @ axes)[:, 0]
            clearance, normals = self._region.clearance(position[rows])
            position[rows] += normals * np.minimum(clearance, 0.0)[:, None]
            spreads = np.sqrt(np.einsum("ncii->n", of_the_fit[rows]))
            if not len(rows := rows[length > _SETTLED * spreads]):
                break
        moved = (position - start) * adapts
        return position, moment, amounts, self._all_causes(of_the_fit, position, moved, moves)

    def added(self, position: Array, moment: Array, amounts: Array) -> Array:
        """Return what the `amounts` (n, shapes) add to the dipoles' whitened fields (n, m)."""
        return self.shapes.change(self._sheet, position, moment, amounts)

    def shape_from(self, white: Array, positions: Array, moments: Array) -> Array:
        """Return the amounts (shapes,) that suit samples `white` (n, m) of several dipoles.

        They lie near `positions` (k, 3), and have `moments` (n, k, 3). Each sample adds what it
        shows of the skull to what the earlier ones did.
        """
        amounts = np.zeros(len(self.shapes))
        for sample, each in zip(white, moments, strict=True):
            residual, slopes, changes = self._together(sample, positions, each)
            problem = Linearised(residual - amounts @ changes, slopes, changes)
            amounts += self._disturbances.solved(problem, True, True).amounts[0]
        return amounts

    def among(self, white: Array, positions: Array, moments: Array, row: int) -> Array:
        """Return the errors (causes, 3, 3) of dipole `row` of k, from one sample `white` (m,)."""
        problem, own = self._together(white, positions, moments), slice(6 * row, 6 * row + 3)
        found = rigid = self._disturbances.solved(problem, False, False)
        if self._adapts:
            found = self._disturbances.solved(problem, True, True)
        moved = (found.step - rigid.step)[:, own]
        return self._all_causes(found.errors[..., own, own], positions[[row]], moved, True)[0]

    def _together(self, white: Array, positions: Array, moments: Array) -> Linearised:
        fields, slopes, _ = parameter_slopes(self._field, positions, moments)
        changes = self.shapes.changes(self._sheet, positions, moments).sum(axis=0)
        residual = white - fields.sum(axis=0)
        return Linearised(residual[None], slopes.reshape(1, -1, len(white)), changes[None])

    def _all_causes(self, of_the_fit: Array, positions: Array, moved: Array, moves: bool) -> Array:
        rest = self._rest**2 * moves + _NOT_LINEAR**2 * np.vecdot(moved, moved)
        poses = np.stack([displaced(pose, positions) for pose in self._poses], axis=1)
        errors = np.concatenate([of_the_fit, poses], axis=1)
        errors[:, CAUSES.index("head model")] += rest[:, None, None] * np.eye(3)
        return (errors + errors.mT) / 2


def displaced(pose: Array, positions: Array) -> Array:
    """Return the covariance (n, 3, 3) of `positions` (n, 3) in a head whose pose is uncertain.

    `pose` (6, 6) is the covariance of a turn (rad) about the head frame's origin and a shift (m).
    """
    levers = np.cross(np.eye(3), positions[:, None]).mT
    slopes = np.concatenate([levers, np.broadcast_to(np.eye(3), levers.shape)], axis=2)
    return slopes @ pose @ slopes.mT


def as_placed(
    dipoles: Dipoles, anatomy: Anatomy, head_to_mri: Transform, points: Digitization | None
) -> Dipoles:
    """Return the dipoles with the error of the coregistration that shows them on `anatomy`.

    That may be another than they were fitted with. `points` are the measurement's, if known.
    """
    if dipoles.errors is None or anatomy.is_template:
        return dipoles
    if points is None and dipoles.errors[:, _COREGISTRATION].any():
        return dipoles
    errors, pose = dipoles.errors.copy(), placement_error(anatomy, head_to_mri, points)
    errors[:, _COREGISTRATION] = displaced(pose, dipoles.position)
    return replace(dipoles, errors=errors)


def as_coregistered(dipoles: Dipoles, fit: Coregistration) -> Dipoles:
    """Return `as_placed` for a coregistration, which has its own points."""
    points = fit.points if isinstance(fit.points, Digitization) else None
    return as_placed(dipoles, fit.anatomy, fit.head_to_mri, points)
