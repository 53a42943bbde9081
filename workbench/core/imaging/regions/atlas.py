"""All the cortical parcels of a source space."""

import numpy as np
import scipy

from workbench.core.data import Region, Regions, SourceSpace
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note
from workbench.core.imaging.estimates.geometry import has_mesh, sides_of
from workbench.core.imaging.regions.labels import source_labels

_NO_CORTEX = ("corpuscallosum", "unknown", "medial_wall", "???")
_FARTHEST = 0.015
# A source that only stands in for a parcel is still drawn as its own.
_STAND_IN = 0.4


def cortical_parcels(sources: SourceSpace) -> Regions:
    """Return the parcels of the anatomy's own parcellation by name, as mne orders them.

    A small parcel may hold no source. The nearest one then stands for it, so that all subjects
    have the same parcels.
    """
    labels = source_labels(sources)
    rows = {name: np.flatnonzero(labels == name) for name in set(labels) if _is_cortex(name)}
    found = {name: Region(name, each, np.ones(len(each))) for name, each in rows.items()}
    if not found:
        raise InputError(
            f"The sources of {sources.anatomy.name} lie in no parcellation. Make the forward model "
            "on a cortex; or give regions; or give subject, with mri/aparc+aseg.mgz."
        )
    lost = []
    for side, cortex in enumerate(sources.anatomy.cortex if has_mesh(sources) else ()):
        own = np.flatnonzero(sides_of(sources) == side)
        for number, label in enumerate(cortex.label_names if len(own) else ()):
            name = f"{label}-{HEMISPHERES[side]}"
            if name in found or not _is_cortex(name) or not np.any(cortex.labels == number):
                continue
            tree = scipy.spatial.KDTree(sources.positions[own])
            gap, nearest = tree.query(cortex.white.xyz[cortex.labels == number].mean(axis=0))
            if gap < max(_FARTHEST, sources.spacing):
                found[name] = Region(name, own[[nearest]], np.array([_STAND_IN]))
            else:
                lost.append(name)
    if lost:
        note(f"Left out, since no source lies in or near them: {listing(lost)}.")
    return Regions(sources, tuple(found[name] for name in sorted(found)))


def _is_cortex(name: str) -> bool:
    return name.endswith(("-lh", "-rh")) and name[:-3].lower() not in _NO_CORTEX
