"""The error of a dipole's position from all causes, and the fit of the head's errors with it."""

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
from workbench.core.dipoles.search.lattice import DipoleLattice
from workbench.core.dipoles.search.patterns import silent_in
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.dipoles.uncertainty.disturbances import (
    LikeliestShift,
    Linearised,
    OtherActivity,
    solved,
)
from workbench.core.dipoles.uncertainty.electric import (
    COUNT,
    Distortion,
    electric_error,
    kept_inside,
)
from workbench.core.forward.brain_noise import brain_fields
from workbench.core.forward.conductor import CoilField, lead_and_gradient, slope_of
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.skull_shapes import SkullShapes
from workbench.core.noise.whitening import Whitener

_ROUNDS, _ROUNDS_OF_BOTH, _LONGEST_STEP = 3, 10, 0.01
# After a step of this share of the position's error, the next is too short to matter.
_SETTLED = 0.3
_SETTLED_AMOUNT = 0.15
# The shapes act linearly only for small changes. This share of what they moved a dipole stays open.
_NOT_LINEAR = 0.25
# Of a head that nobody tracked: the error of its measured position, and its fidgeting.
_UNTRACKED = np.diag([np.radians(0.25) ** 2] * 3 + [0.0004**2] * 3)
# How a turn and a shift of the head move a point: by its position, and whatever that is.
_LEVERS = np.pad(np.cross(np.eye(3), np.eye(3)[:, None]).mT, [(0, 0), (0, 0), (0, 3)]).reshape(
    3, 18
)
_SHIFTS = np.eye(3, 6, 3)
_COREGISTRATION = CAUSES.index("coregistration")


class Settled(NamedTuple):
    """Dipoles (n, 3), the `amounts` (n, k) of the head's errors if those were fitted, `errors`
    (n, causes, 3, 3) as in `Dipoles`, and the `doubts` (n, k): the amounts' variances."""

    position: Array
    moment: Array
    amounts: Array | None
    errors: Array
    doubts: Array


class SensorKind(NamedTuple):
    """MEG or EEG: its `whitener`, and its whitened `field` with no constraint on the moment."""

    whitener: Whitener
    field: CoilField


class PositionErrors:
    """For dipoles in `head`, whose whitened `field` was searched from `lattice`.

    Its outputs are those of `meg` and then those of `eeg`. The head's errors are `count` amounts of
    unit variance: those of the EEG's `distortion`, and then those of the skull's `shapes` for MEG.
    If it `balances` both kinds, all are fitted, so that each counts as far as it is trusted.
    """

    def __init__(
        self,
        sensors: Sensors,
        head: HeadModel,
        meg: SensorKind | None,
        eeg: SensorKind | None,
        field: CoilField,
        lattice: DipoleLattice,
        balances: bool = False,
    ) -> None:
        self._field, self._lattice, self._meg, self._eeg = field, lattice, meg, eeg
        self._region = region = lattice.region
        error, self._split = head.shape_error(sensors), len(meg.whitener.matrix) if meg else 0
        self.shapes = SkullShapes(region, head.conductor.origin, error)
        is_measured = not (eeg and sensors.electrode_caveat(eeg.whitener.rows))
        self.distortion = Distortion(head, electric_error(head, is_measured))
        self._rest = error.rest if meg else 0.0
        self._sheet: Array | None = self.shapes.leads(meg.field) if meg else None
        self._electric = COUNT * bool(eeg)
        self.count = self._electric + len(self.shapes) * bool(meg)
        # The MEG of a radial source is mostly the skull's doing, so that must be doubted too.
        self._reshapes = bool(meg) and (head.adapts or balances)
        self._adapting = self.count * self._reshapes
        self._backgrounds = [
            OtherActivity(white(brain_fields(sensors, white.rows, 1)), white.rank, outputs)
            for kind, outputs in ((meg, slice(self._split)), (eeg, slice(self._split, None)))
            if kind and (white := kind.whitener)
        ]
        movement = _UNTRACKED if sensors.movement is None else _UNTRACKED + sensors.movement
        # Electrodes move with the head.
        self._poses = head.placement_error(sensors), movement * bool(meg)

    def parted(self, amounts: Array) -> tuple[Array, Array]:
        """Return the EEG's and the MEG's part of `amounts` (..., count)."""
        return amounts[..., : self._electric], amounts[..., self._electric :]

    def settled(
        self,
        white: Array,
        position: Array,
        moment: Array,
        moves: bool,
        is_wary: bool,
        leads: Array | None = None,
    ) -> Settled:
        """Take the least-squares dipole of each sample of `white` (n, m), and find its errors.

        A dipole that `moves` is first fitted anew: with the head's errors if those adapt, and
        allowing for other activity if that is so or the fit `is_wary`.
        `leads` is the field's `lead_and_gradient` at the positions, if that is at hand.
        """
        adapting, start = self._adapting * moves, position
        is_wary = bool(adapting) or (is_wary and moves)
        position, moment, rows = position.copy(), moment.copy(), np.arange(len(white))
        amounts, doubts = np.zeros((2, len(white), self.count))
        of_the_fit = np.zeros((len(white), 3, 3, 3))
        for _ in range(_ROUNDS_OF_BOTH if self._meg and self._eeg else _ROUNDS):
            before = self.parted(amounts[rows])[0]
            fields, slopes, changes, axes = self._linearised(
                position[rows], moment[rows], before, moves, leads
            )
            leads = None
            problem = Linearised(white[rows] - fields, slopes, changes)
            found = solved(self._backgrounds, problem, adapting, is_wary)
            amounts[rows], of_the_fit[rows] = found.amounts, found.errors[..., :3, :3]
            doubts[rows] = found.doubts
            if not is_wary:
                break
            length = np.linalg.norm(found.step[:, :3], axis=1)
            share = (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
            step, change = found.step * share, self.parted(found.amounts)[0] - before
            amounts[rows, : self._electric] = before + share * change
            position[rows] += step[:, :3]
            if len(out := rows[self._lattice.outside(position[rows])]):
                position[out] = kept_inside(self._region, position[out])
            moment[rows] += (step[:, None, 3:] @ axes)[:, 0]
            is_open = length > _SETTLED * np.sqrt(np.einsum("ncii->n", of_the_fit[rows]))
            is_open |= np.abs(change).max(axis=1, initial=0) > _SETTLED_AMOUNT
            if not len(rows := rows[is_open]):
                break
        moved = (position - start) * (self._reshapes and moves and not self._eeg)
        errors = self._all_causes(of_the_fit, position, moved, moves)
        return Settled(position, moment, amounts if adapting else None, errors, doubts)

    def _linearised(
        self,
        position: Array,
        moment: Array,
        electric: Array,
        moves: bool = True,
        leads: Array | None = None,
    ) -> tuple[Array, Array, Array, Array]:
        """The dipoles' fields (n, m), slopes (n, 6, m), changes (n, count, m) and moments' axes.

        The EEG's errors are too large to act linearly, so it is expanded about their amounts
        `electric` (n, COUNT). The fields are what that expansion gives with no error.
        """
        if not self._eeg:
            leads = lead_and_gradient(self._field, position) if leads is None else leads
            tangent = Tangent.of(leads, silent_in(self._field), moment)
            assert self._sheet is not None
            changes = self.shapes.changes(self._sheet, position, moment)
            return tangent.fields, tangent.slopes(moves), changes, tangent.axes
        along = getattr(self._field, "along", np.eye(3))
        axes = np.broadcast_to(_axes_of(along), (len(position), 3, 3))
        seen = self.distortion.seen(position, moment, electric)
        inside = kept_inside(self._region, seen.position) if electric.any() else position
        leads = lead_and_gradient(self._eeg.field, inside)
        lead, slope = leads[:, 0], slope_of(leads, seen.moment)
        errors = self.distortion.moves(position) @ slope + self.distortion.turns(seen.moment) @ lead
        fields = seen.moment[:, None] @ lead + (seen.position - inside)[:, None] @ slope
        fields -= electric[:, None] @ errors
        slopes = np.concatenate([slope * moves, seen.gain[:, None, None] * axes @ lead], axis=1)
        changes = np.zeros((len(position), self.count, self._split + lead.shape[2]))
        changes[:, :COUNT, self._split :] = errors
        if self._meg and self._sheet is not None:
            leads = lead_and_gradient(self._meg.field, position)
            lead, slope = leads[:, 0], slope_of(leads, moment)
            fields = np.concatenate([moment[:, None] @ lead, fields], axis=2)
            slopes = np.concatenate([np.concatenate([slope * moves, axes @ lead], 1), slopes], 2)
            changes[:, COUNT:, : self._split] = self.shapes.changes(self._sheet, position, moment)
        return fields[:, 0], slopes, changes, axes

    def added(self, position: Array, moment: Array, amounts: Array) -> Array:
        """Return what small `amounts` (n, count) add to the dipoles' whitened fields (n, m)."""
        if self._eeg:
            changes = self._linearised(position, moment, np.zeros((len(position), COUNT)))[2]
            return (amounts[:, None] @ changes)[:, 0]
        assert self._sheet is not None
        return self.shapes.change(self._sheet, position, moment, amounts)

    def shape_from(self, white: Array, positions: Array, moments: Array) -> Array:
        """Return the amounts (count,) that suit samples `white` (n, m) of several dipoles.

        They lie near `positions` (k, 3), and have `moments` (n, k, 3). Each sample adds what it
        shows of the head to what the earlier ones did.
        """
        amounts = np.zeros(self.count)
        for sample, each in zip(white, moments, strict=True):
            residual, slopes, changes = self._together(sample, positions, each, amounts)
            problem = Linearised(residual - amounts @ changes, slopes, changes)
            amounts += self._solved(problem, True).amounts[0]
        return amounts

    def among(self, white: Array, positions: Array, moments: Array, row: int) -> Array:
        """Return the errors (causes, 3, 3) of dipole `row` of k, from one sample `white` (m,)."""
        problem = self._together(white, positions, moments, np.zeros(self.count))
        own, found = slice(6 * row, 6 * row + 3), self._solved(problem, False)
        moved = np.zeros((1, 3))
        if self._adapting:
            rigid, found = found, self._solved(problem, True)
            moved = (found.step - rigid.step)[:, own]
        return self._all_causes(found.errors[..., own, own], positions[[row]], moved, True)[0]

    def shift_among(self, white: Array, positions: Array, moments: Array, row: int) -> Array:
        """Return the move (3,) of dipole `row` of k to the place whose errors `among` gives."""
        problem = self._together(white, positions, moments, np.zeros(self.count))
        step = self._solved(problem, bool(self._adapting)).step[0, 6 * row : 6 * row + 3]
        return step * _LONGEST_STEP / max(float(np.linalg.norm(step)), _LONGEST_STEP)

    def _solved(self, problem: Linearised, adapts: bool) -> LikeliestShift:
        return solved(self._backgrounds, problem, self._adapting * adapts, adapts)

    def _together(
        self, white: Array, positions: Array, moments: Array, amounts: Array
    ) -> Linearised:
        electric = np.tile(self.parted(amounts)[0], (len(positions), 1))
        fields, slopes, changes, _ = self._linearised(positions, moments, electric)
        residual = white - fields.sum(axis=0)
        return Linearised(
            residual[None],
            slopes.reshape(1, -1, len(white)),
            changes.sum(axis=0, dtype=float)[None],
        )

    def _all_causes(self, of_the_fit: Array, positions: Array, moved: Array, moves: bool) -> Array:
        rest = self._rest**2 * moves + _NOT_LINEAR**2 * np.vecdot(moved, moved)
        poses = np.stack([displaced(pose, positions) for pose in self._poses], axis=1)
        errors = np.concatenate([of_the_fit, poses], axis=1)
        errors[:, CAUSES.index("head model")] += rest[:, None, None] * np.eye(3)
        return (errors + errors.mT) / 2


def _axes_of(along: Array) -> Array:
    """Unit rows (3, 3) that span what the projector `along` keeps; the others are zero."""
    kept, axes = np.linalg.eigh(along)
    return axes.T * (kept > 0.5)[:, None]


def displaced(pose: Array, positions: Array) -> Array:
    """Return the covariance (n, 3, 3) of `positions` (n, 3) in a head whose pose is uncertain.

    `pose` (6, 6) is the covariance of a turn (rad) about the head frame's origin and a shift (m).
    """
    slopes = (positions @ _LEVERS).reshape(-1, 3, 6) + _SHIFTS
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
