"""Where activity is expected, from fMRI or from regions."""

from collections.abc import Sequence

import numpy as np
import scipy

from workbench.core.anatomy.source_spaces.placing import nearest_along
from workbench.core.data import Anatomy, Array, SourceMap, SourceSpace, Volume
from workbench.core.data.regions import Regions
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn

_HALF_THICKNESS = 1.25e-3
_ELSEWHERE = (
    "The prior was made for other sources than the forward model's. Make it anew for these."
)


def marked_sources(sources: SourceSpace, mask: Volume) -> Array:
    """Whether each source's patch or lattice cell meets a marked voxel, (sources,).

    `mask` is in the "mri" frame. A patch is probed on the white surface and half-way to the pial.
    """
    if not (sources.vertices and sources.anatomy.cortex):
        marked = mask.sample(sources.positions, nearest=True) > 0
        distances, nodes = scipy.spatial.KDTree(sources.positions).query(
            mask.positions(np.argwhere(mask.data)),
            p=np.inf,
            distance_upper_bound=sources.spacing / 2,
        )
        marked[nodes[np.isfinite(distances)]] = True
        return marked
    sides = []
    for side, hemisphere in enumerate(sources.anatomy.cortex):
        white, pial = hemisphere.white, hemisphere.pial
        out = _HALF_THICKNESS * white.normals() if pial is None else (pial - white.xyz) / 2
        met = mask.sample(np.stack([white.xyz, white.xyz + out]), nearest=True).any(axis=0)
        sides.append(np.isin(sources.vertices[side], _owners(sources, side)[met]))
    return np.concatenate(sides)


def prior_weights(prior: SourceMap | Regions, sources: SourceSpace, weight: float) -> Array:
    """Variances (sources,): `weight` where the prior is largest, 1 - `weight` where it is 0 or
    less, and in proportion between (Lin and others 2004)."""
    if isinstance(prior, Regions):
        strengths = np.zeros(len(prior.sources))
        for region in prior.items:
            np.maximum.at(strengths, region.rows, region.weights)
    else:
        strengths = np.maximum(np.nan_to_num(prior.values, posinf=0), 0)
    strengths = _carried(strengths, prior.sources, sources)
    if not strengths.any():
        raise InputError("The prior holds none of the forward model's sources. Make it larger.")
    if np.ptp(strengths) == 0:
        note("The prior is the same at every source, so it changes nothing.")
    return 1 - weight + (2 * weight - 1) * strengths / strengths.max()


def _owners(sources: SourceSpace, side: int) -> Array:
    if sources.patches:
        return sources.patches[side]
    return nearest_along(sources.anatomy.cortex[side].white, sources.vertices[side])


def _carried(values: Array, origin: SourceSpace, target: SourceSpace) -> Array:
    """`values` of the sources `origin` at the sources `target` of the same head."""
    if origin.vertices and target.vertices:
        parts = enumerate(origin.by_hemisphere(values))
        return np.concatenate([_along(part, origin, target, side) for side, part in parts])
    if not np.isfinite(origin.positions).all():
        if origin.vertices or target.vertices or len(origin) != len(target):
            raise InputError(_ELSEWHERE)
        return values
    distances, nearest = scipy.spatial.KDTree(origin.positions).query(target.positions)
    return np.where(distances <= origin.spacing + 1e-6, values[nearest], 0)


def _along(values: Array, origin: SourceSpace, target: SourceSpace, side: int) -> Array:
    white, used = target.anatomy.cortex[side].white, origin.vertices[side]
    wanted, places = target.vertices[side], origin.by_hemisphere(origin.positions)[side]
    # Positions that a file does not give are NaN, and pass.
    if (used >= len(white.xyz)).any() or (np.abs(white.xyz[used] - places) > 1e-3).any():
        raise InputError(_ELSEWHERE)
    if not np.isin(wanted, used).all():
        if not np.isfinite(places).all():
            raise InputError(_ELSEWHERE)
        wanted = (origin.patches[side] if origin.patches else nearest_along(white, used))[wanted]
    everywhere = np.zeros(len(white.xyz) + 1)
    everywhere[used] = values
    return everywhere[np.maximum(wanted, -1)]


def volume_prior(
    space: SourceSpace,
    anatomy: Anatomy,
    voxels: Volume,
    name: str,
    threshold: float,
    labels: Sequence[int],
) -> SourceMap:
    """Return 1 at the sources in the active `voxels` of the map called `name`, and 0 elsewhere.

    Active voxels have one of the `labels`, or else lie beyond `threshold`, on its side of 0.
    """
    to_volume = anatomy.to_scanner if voxels.frame == "scanner" else anatomy.to_mni
    if to_volume is None:
        raise InputError(
            f"Nothing says where {anatomy.name} lies in the {voxels.frame} frame. "
            "Give subject: the FreeSurfer subject or the segmented MRI of these sources."
        )
    values = voxels.data
    if labels:
        active = np.isin(np.rint(values), labels)
    else:
        active = values < threshold if threshold < 0 else values > threshold
    if not active.any():
        raise InputError(
            f"No voxel of {name} is active: its values run from {values.min():g} to "
            f"{values.max():g}. Choose another threshold, or other labels."
        )
    mask = Volume(active.astype(np.uint8), to_volume.inverse().matrix @ voxels.affine)
    marked = marked_sources(space, mask)
    if not marked.any():
        raise InputError(
            f"No source lies in the active voxels of {name}. Check that it is registered "
            f"to the {voxels.frame} frame of {anatomy.name}."
        )
    if marked.mean() > 0.5:
        warn(f"The prior holds {marked.mean():.0%} of the sources. Raise the threshold.")
    if anatomy.caveat:
        note(anatomy.caveat)
    return SourceMap(space, marked.astype(float), f"Prior from {name}")
