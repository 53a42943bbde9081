"""The minimum current estimate (Uutela, Hämäläinen and Somersalo 1999)."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from workbench.core.data import Array, Evoked, Recording
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import note, progress, warn
from workbench.core.imaging.problem import ImagingProblem, evening, white_data
from workbench.core.record import record
from workbench.core.running.memory import RecentlyUsed
from workbench.core.running.parallel import spread

Orientations = Literal["estimate", "cortex"]

CENTRAL_RADIUS = 0.03
"""Nearer to the centre, the field is so weak that depth weights turn noise into huge currents."""
USUAL_PATTERNS = 30
_USUAL_SNR = 3
# In standard errors of the current. Below 3 the noise's ghosts return; above 4 weak sources go.
_LEAST_CURRENT = 3.5
# Lead fields are single precision.
_SMALLEST_SINGULAR_VALUE = 1e-6
# Of the median. A nearly radial source would otherwise carry a huge current at no cost.
_LEAST_WEIGHT = 0.1
_LEAST_SHARE = 0.5
_MOST_PATTERNS = 90
# Neighbouring sources have almost the same field.
_RIDGE = 1e-9
_PIVOT_WORK_AT_ONCE = 128 * 30**2
_SAMPLES_KEPT = 20_000


class Solution(NamedTuple):
    """One sample: the active sources' `rows` (k,), `amplitudes` (k,) in A·m and unit `directions`
    (k, 3) in the MRI frame; the `basis` that a neighbour starts from; and the `pivots` it took."""

    rows: Array
    amplitudes: Array
    directions: Array
    basis: Array
    pivots: int


@record("minimum-current")
class MinimumCurrent:
    """At each sample, the currents q of least Σ `weights`·|q| that explain the reduced data.

    `reduction` (m, rank) takes white data to the m constraints. `lead` (3 or 1, m, n) is the field
    in them of 1/`weights` (n,) A·m at the sources `used` (n,), along the MRI frame's axes or along
    the normals. Its rows are orthogonal and equally long, so `lead`ᵀ · data points along the
    weighted minimum-norm estimate.

    With `least`, those currents are then fitted to all the data by least squares, and the least
    certain is dropped until each is that many standard errors strong.

    With `stretches` (n, 3, 3), the axes of `lead` are those matrices' columns, along which a
    source's fields are equally strong.
    """

    problem: ImagingProblem
    data: Evoked | Recording
    reduction: Array
    lead: Array
    weights: Array
    used: Array
    least: float = 0.0
    stretches: Array | None = None

    @property
    def signed(self) -> bool:
        """Whether the values are along the normals, and negative for an inward current."""
        return len(self.lead) == 1

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        wanted, order = self._distinct(rows)
        values = np.zeros((len(wanted), stop - start))
        for sample, places, found, solution in self._among(wanted, start, stop):
            values[places, sample] = solution.amplitudes[found]
        return values[order]

    def vectors(self, start: int, stop: int, rows: Array | None = None) -> Array:
        wanted, order = self._distinct(rows)
        values = np.zeros((len(wanted), 3, stop - start))
        for sample, places, found, solution in self._among(wanted, start, stop):
            values[places, :, sample] = (solution.directions * solution.amplitudes[:, None])[found]
        return values[order]

    def solutions(self, start: int, stop: int) -> Iterator[Solution]:
        """Each sample's few active sources. Recent samples are not solved again."""
        step = max(_PIVOT_WORK_AT_ONCE // max(len(self.reduction), 30) ** 2, 2)
        for first in range(start, stop, step):
            if stop - start > step:
                progress((first - start) / (stop - start))
            last = min(first + step, stop)
            known = [each for each in map(self._memory.get, range(first, last)) if each]
            if len(known) == last - first:
                yield from known
                continue
            white = white_data(self.problem, self.data, first, last).T
            if not np.isfinite(white).all():
                raise InputError("The data hold values that are not numbers. Mark them as bad.")
            follow = partial(self._follow, first, white, white @ self.reduction.T)
            for part in spread(follow, last - first, least=8):
                yield from part

    @cached_property
    def _memory(self) -> RecentlyUsed[int, Solution]:
        return RecentlyUsed(_SAMPLES_KEPT)

    def _distinct(self, rows: Array | None) -> tuple[Array, Array | slice]:
        everything = np.arange(len(self.problem.sources))
        if rows is None:
            return everything, slice(None)
        return np.unique(everything[rows], return_inverse=True)

    def _among(
        self, wanted: Array, start: int, stop: int
    ) -> Iterator[tuple[int, Array, Array, Solution]]:
        """For each sample: where in `wanted` its sources are, and which of them are there."""
        place_of = np.full(len(self.problem.sources), -1)
        place_of[wanted] = np.arange(len(wanted))
        for sample, solution in enumerate(self.solutions(start, stop)):
            places = place_of[solution.rows]
            yield sample, places[places >= 0], places >= 0, solution

    def _follow(self, first: int, white: Array, reduced: Array, part: slice) -> list[Solution]:
        """Solve `reduced[part]` (samples, m), each sample from the solution next to it."""
        from workbench.core.imaging.mce import solver_kernels as kernels

        lead = np.ascontiguousarray(self.lead)
        size, count = lead.shape[1:]
        costs, solutions = kernels.tie_breaking_costs(count), []
        if self.signed:
            columns, directions = lead[0], np.asarray(self.problem.sources.normals)[self.used].T
        else:
            columns, directions = np.empty((size, count)), np.empty((3, count))
        for sample, data in enumerate(reduced[part], first + part.start):
            if not (solution := self._memory.get(sample)):
                near = self._memory.get(sample - 1) or self._memory.get(sample + 1)
                basis = near.basis.copy() if near else count + np.arange(size)
                if not self.signed:
                    kernels.orient(lead, data, directions, columns)
                values = np.empty(size)
                outcome, pivots = kernels.solve(columns, costs, data, self.signed, basis, values)
                if outcome != kernels.SOLVED:
                    cause = "No currents" if outcome == kernels.INFEASIBLE else "No stable currents"
                    raise InputError(
                        f"{cause} at these {count} sources explain {size} components of the data "
                        f"at sample {sample}. Use fewer singular values, or more sources."
                    )
                active = basis[values != 0]
                amplitudes = values[values != 0] / self.weights[active]
                pointing = directions[:, active].T
                if self.stretches is not None:
                    moments = np.einsum("nij,nj->ni", self.stretches[active], pointing)
                    amplitudes, pointing = (
                        amplitudes * np.linalg.norm(moments, axis=1),
                        unit(moments),
                    )
                solution = Solution(self.used[active], amplitudes, pointing, basis, pivots)
                if self.least and len(active):
                    solution = self._pruned(solution, white[sample - first])
                self._memory.keep(sample, solution)
            solutions.append(solution)
        return solutions

    def _pruned(self, solution: Solution, white: Array) -> Solution:
        """An exact fit turns noise into currents, and the deep ones among them are strong."""
        from workbench.core.imaging.mce import solver_kernels as kernels

        forward, (rows, _, directions, basis, pivots) = self.problem.forward, solution
        gain = forward.gain[rows][..., self.problem.columns]
        moments = directions @ forward.head_to_mri.matrix[:3, :3]
        fields = gain[:, 0] if forward.fixed else np.einsum("nk,nkc->nc", moments, gain)
        fields = fields @ self.problem.whitener.T
        norms = np.linalg.norm(fields, axis=1)
        fields /= norms[:, None]
        gram, shared = fields @ fields.T + _RIDGE * np.eye(len(rows)), fields @ white
        kept = kernels.certain(np.linalg.inv(gram), shared, self.signed, self.least)
        amplitudes = np.linalg.solve(gram[np.ix_(kept, kept)], shared[kept]) / norms[kept]
        return Solution(rows[kept], amplitudes, directions[kept], basis, pivots)


def minimum_current(
    problem: ImagingProblem,
    data: Evoked | Recording,
    singular_values: int | None = USUAL_PATTERNS,
    orientations: Orientations = "estimate",
    snr: float = _USUAL_SNR,
    exclude: float = CENTRAL_RADIUS,
) -> MinimumCurrent:
    """The estimate in A·m, solved when a sample is read (equations 4 to 6 of the paper).

    Sources within `exclude` (m) of the conductor's centre stay at zero, unless there is EEG, which
    sees them. A forward model of fixed orientation always gives currents along the cortex's
    normals. With `singular_values` None, they are as many as an average's response needs, and
    currents that noise explains are dropped.
    """
    if singular_values is not None and singular_values < 1:
        raise InputError("MCE needs at least 1 singular value; the usual number is 30.")
    if snr != _USUAL_SNR:
        note("MCE is regularised by its number of singular values, so snr is not used.")
    forward, lead = problem.forward, problem.lead()
    normals = forward.normals if orientations == "cortex" or forward.fixed else None
    weights = _norms(lead)
    usable = weights > _SMALLEST_SINGULAR_VALUE * weights.max()
    if not usable.any():
        raise InputError("These channels see none of the sources. Check the forward model.")
    if exclude and not forward.fixed and problem.modality == "meg":
        centre = conductor_centre(lead[usable], forward.positions[usable])
        if centre is not None:
            usable &= np.linalg.norm(forward.positions - centre, axis=1) >= exclude
    if not usable.any():
        raise InputError(
            f"All sources lie within {exclude * 1e3:g} mm of the head's centre, where MCE allows "
            "no current. Use sources nearer to the skull."
        )
    if normals is not None and not forward.fixed:
        lead = np.einsum("nk,nkr->nr", normals, lead)[:, None]
    lead, weights = lead[usable], weights[usable]
    if normals is not None:
        weights = _norms(lead)
        weights = np.maximum(weights, _LEAST_WEIGHT * np.median(weights))
    to_mri, stretches = forward.head_to_mri.rotate(np.eye(3), "head").T, None
    if normals is None and problem.modality != "meg":
        # At one cost for each A·m, tangential currents elsewhere would explain a radial one.
        stretches = evening(lead)
        lead = stretches @ lead
    patterns = _patterns(lead.reshape(-1, problem.rank))
    kept = patterns[:, : _pattern_count(problem, data, patterns, singular_values)]
    reduced = (lead.reshape(-1, problem.rank) @ kept).reshape(*lead.shape[:2], -1)
    reduced /= weights[:, None, None]
    # Another basis for the same constraints, in which the programme is well scaled.
    flat = reduced.reshape(-1, kept.shape[1])
    balance = np.linalg.inv(np.linalg.qr(flat, mode="r")) * np.sqrt(len(flat) / kept.shape[1])
    reduced = (flat @ balance).reshape(reduced.shape)
    if stretches is not None:  # Once more in this basis, so that a lone source gets its direction.
        again = evening(reduced)
        reduced, stretches = again @ reduced, to_mri @ stretches @ again @ to_mri.T
    reduced = reduced.transpose(1, 2, 0)
    if normals is None:
        reduced = np.tensordot(to_mri, reduced, 1)
    reduction, used = (kept @ balance).T, np.flatnonzero(usable)
    reduced, least = np.ascontiguousarray(reduced), 0.0 if singular_values else _LEAST_CURRENT
    return MinimumCurrent(problem, data, reduction, reduced, weights, used, least, stretches)


def _pattern_count(
    problem: ImagingProblem, data: Evoked | Recording, patterns: Array, asked: int | None
) -> int:
    """How many of the `patterns` (rank, m) to fit, with a warning if they miss the response."""
    rank, most = patterns.shape
    if asked and most < asked:
        warn(
            f"These channels and sources have only {most} independent field patterns, so MCE uses "
            f"{most} singular values, not {asked}. Fewer would be less noisy."
        )
    count = min(asked or USUAL_PATTERNS, most)
    if not isinstance(data, Evoked):
        return count
    white = white_data(problem, data, 0, len(data.times))
    powers = (white**2).sum(axis=0)
    if not powers[peak := int(powers.argmax())] > 3 * rank:  # There is no response to speak of.
        return count
    shares = np.cumsum((white[:, peak] @ patterns) ** 2 - 1) / (powers[peak] - rank)
    if not asked:
        count += int((shares[count - 1 : _MOST_PATTERNS] >= _LEAST_SHARE).argmax())
    if (share := shares[count - 1]) < _LEAST_SHARE:
        advice = "Use more singular values." if asked else "Look for an artefact there."
        warn(
            f"The {count} patterns that MCE fits hold only {max(share, 0):.0%} of the response "
            f"at {data.times[peak] * 1e3:z.0f} ms, so its currents may be misplaced. {advice}"
        )
    return count


def conductor_centre(lead: Array, positions: Array) -> Array | None:
    """Where the sources' most silent directions meet, (3,), if they do: a sphere's origin.

    `lead` is (n, 3, channels) and `positions` (n, 3). A forward model does not hold its conductor.
    """
    if lead.shape[2] < 3:
        return None
    silent = np.linalg.eigh(lead @ lead.transpose(0, 2, 1))[1][:, :, 0]
    across = np.eye(3) - silent[:, :, None] * silent[:, None]
    pull = np.einsum("nij,nj->i", across, positions)
    centre, _, rank, _ = np.linalg.lstsq(across.sum(axis=0), pull, rcond=1e-6)
    return centre if rank == 3 else None


def _norms(lead: Array) -> Array:
    return np.sqrt(np.einsum("nkr,nkr->n", lead, lead))


def _patterns(fields: Array) -> Array:
    """The singular vectors (rank, m) of `fields` (n, rank), the strongest first."""
    squares, vectors = np.linalg.eigh(fields.T @ fields)
    return vectors[:, squares > _SMALLEST_SINGULAR_VALUE**2 * squares[-1]][:, ::-1]
