"""What is assumed of the currents before the data are seen: the source covariance R."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.source_spaces.placing import nearest_along
from workbench.core.data import Array, Forward, SourceSpace
from workbench.core.data.kinds import BRAIN
from workbench.core.errors import InputError
from workbench.core.feedback import note, tracked
from workbench.core.imaging.problem import ImagingProblem

USUAL_LOOSE = 0.2
# Depth weighting stops where the field is a tenth of the strongest source's.
_WEAKEST_POWER = 0.01
# A Laplacian alone leaves uniform currents free. Holding them at 0 beyond a lattice would mend
# that too, but pulls the peaks inwards.
_REACH = 0.01
_MOST_SMOOTHED_NODES = 40_000
_COLUMNS_AT_ONCE = 32


def depth_variances(problem: ImagingProblem, depth: float) -> Array:
    """Each source's variance (sources,): its strongest field's power, to the power of -`depth`.

    After Lin and others (2004), eq. 7. Sensor types do not share a unit, so one decides alone:
    planar gradiometers, or else other MEG, or else EEG. That and the limit are as in mne, so that
    the two agree.
    """
    forward = problem.forward
    if not depth:
        return np.ones(len(forward.sources))
    kind = next((each for each in BRAIN if each in problem.kinds), problem.kinds[0])
    gain = forward.gain.take(problem.columns[problem.kinds == kind], axis=2)
    power = np.linalg.eigvalsh(np.einsum("nic,njc->nij", gain, gain).astype(float))[:, -1]
    weak = power[(power < _WEAKEST_POWER * power.max()) & (power > 0)]
    floor = weak.max() if len(weak) else power[power > 0].min(initial=1.0)
    return (floor / np.maximum(power, floor)) ** depth


def suited_loose(forward: Forward, loose: float | None) -> float | None:
    """Return `loose` if it is given; else 1 on the template's cortex, and None on any other.

    The template's folds are not the subject's, so orientations there are left free.
    """
    borrowed = forward.sources.anatomy.has_template_cortex and not forward.fixed
    return 1.0 if loose is None and borrowed else loose


def settled_loose(problem: ImagingProblem, loose: float | None) -> float:
    """The variance across the normal, relative to that along it, that these sources allow."""
    sources = problem.sources
    if problem.forward.fixed:
        if loose not in (None, 0, USUAL_LOOSE):
            note("The forward model has fixed orientations, so loose is not used.")
        return 0.0
    if sources.normals is None:
        if loose not in (None, 1, USUAL_LOOSE):
            note("Sources on a lattice have no normal, so their orientations are free.")
        return 1.0
    if loose is None:
        return USUAL_LOOSE if sources.vertices else 1.0
    return loose


def laplacian(sources: SourceSpace) -> Any:
    """(10 mm)⁻² - ∇², sparse (sources, sources), up to a factor.

    The current is taken to be 0 at the cortical sources that were left out.
    """
    if sources.vertices:
        return scipy.sparse.block_diag([_cortical_laplacian(sources, side) for side in (0, 1)])
    if len(sources) > _MOST_SMOOTHED_NODES:
        raise InputError(
            f"LORETA takes a lattice of {_MOST_SMOOTHED_NODES} sources at most, and this has "
            f"{len(sources)}. Choose a wider spacing."
        )
    tree = scipy.spatial.KDTree(sources.positions)
    joined = _joined(tree.query_pairs(1.2 * sources.spacing, output_type="ndarray"), len(sources))
    # A stray source is held as firmly as a corner, or its currents would cost almost nothing.
    diagonal = np.maximum(joined.sum(axis=1), 3) + (sources.spacing / _REACH) ** 2
    return scipy.sparse.diags_array(diagonal) - joined


def _cortical_laplacian(sources: SourceSpace, side: int) -> Any:
    white, used = sources.anatomy.cortex[side].white, sources.vertices[side]
    owners = sources.patches[side] if sources.patches else nearest_along(white, used)
    pairs = owners[white.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)]
    joined = _joined(pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs >= 0).all(axis=1)], len(owners))
    # Over six neighbours, the sum of differences is √3 times the patch's area times the Laplacian.
    diagonal = joined.sum(axis=1) + 3**0.5 * (sources.spacing / _REACH) ** 2
    return (scipy.sparse.diags_array(diagonal) - joined).tocsr()[used][:, used]


def _joined(pairs: Array, count: int) -> Any:
    graph = scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return ((graph + graph.T) > 0).astype(float)


@dataclass(frozen=True)
class SourcePrior:
    """R = B Bᵀ with B = `blocks` · L⁻¹, where `smoothing` solves the Laplacian L, if there is one.

    `blocks` (sources, k, axes of the gain) weight the head frame's components of a moment, and
    `outward` (sources, k, k) weight them again and turn them to the MRI frame.
    """

    blocks: Array
    outward: Array
    smoothing: Any = None

    def smoothed(self, fields: Array) -> Array:
        """L⁻¹ applied to `fields` (sources, k, columns), in place."""
        if self.smoothing is not None:
            flat = fields.reshape(len(fields), -1)
            for first in tracked(range(0, flat.shape[1], _COLUMNS_AT_ONCE)):
                part = slice(first, first + _COLUMNS_AT_ONCE)
                flat[:, part] = self.smoothing.solve(np.asfortranarray(flat[:, part]))
        return fields


def source_prior(
    problem: ImagingProblem, depth: float, loose: float, weights: Array | None, smooth: bool
) -> SourcePrior:
    """`loose` is a settled one; `weights` (sources,) multiply the variances."""
    forward = problem.forward
    variances = depth_variances(problem, depth) * (1 if weights is None else weights)
    sizes = np.sqrt(variances)[:, None, None]
    if loose == 0:
        blocks, outward = sizes if forward.fixed else sizes * forward.normals[:, None], sizes
    else:
        blocks = sizes * loose**0.5 * np.eye(3)
        if loose < 1:
            normals = forward.normals
            blocks += sizes * (1 - loose**0.5) * normals[:, :, None] * normals[:, None]
        outward = forward.head_to_mri.matrix[:3, :3] @ blocks
    if not smooth:
        return SourcePrior(blocks, outward)
    factors = scipy.sparse.linalg.splu(
        laplacian(problem.sources).tocsc(),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return SourcePrior(blocks, outward, factors)
