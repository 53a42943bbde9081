"""The note by which a NIfTI file of ours opens as the estimate that it is, and not as an MRI."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import (
    Anatomy,
    Array,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    StoredActivity,
)
from workbench.core.errors import FileError
from workbench.core.feedback import tracked

_KEY = "source_estimate"
_TOLD = ("method", "condition", "unit", "signed", "continuous", "comparison", "modality", "trials")
_MOST_VALUES = 250_000_000


def add_note(header: Any, estimate: SourceEstimate, filled: Array, to_mri: Array) -> None:
    """Note which voxels are `filled` (x, y, z), and their affine to metres in the MRI frame."""
    import nibabel

    note = {name: getattr(estimate, name) for name in _TOLD} | {
        "factor": estimate.factor,
        "caveat": estimate.sources.anatomy.caveat,
        "grid": filled.shape,
        "sform": header.get_sform(),
        "to_mri": to_mri,
        "edges": np.flatnonzero(np.diff(filled.ravel("F"), prepend=False)),
    }
    text = json.dumps({_KEY: note}, default=lambda each: each.tolist(), ensure_ascii=False)
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text.encode()))


def _note_of(image: Any) -> dict[str, Any] | None:
    """Other programs copy a header's notes to volumes on another grid, where they are untrue."""
    for extension in getattr(image.header, "extensions", ()):
        if (text := extension.content.rstrip(b"\0")).startswith(b'{"%s"' % _KEY.encode()):
            note: dict[str, Any] = json.loads(text)[_KEY]
            is_unmoved = np.allclose(note["sform"], image.affine, atol=1e-3)
            return note if is_unmoved and tuple(note["grid"]) == image.shape[:3] else None
    return None


def read_estimate(path: Path) -> SourceEstimate | SourceMap | None:
    """Return what `write_nifti` wrote, with a source in each filled voxel; None for other files."""
    import nibabel

    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return None
    image: Any = nibabel.load(path, mmap=False, keep_file_open=True)
    if not (note := _note_of(image)):
        return None
    grid, count = image.shape[:3], int(np.prod(image.shape[3:]))
    edges = np.r_[note["edges"], np.prod(grid)]
    if max(np.prod(grid), (edges[1::2] - edges[:-1:2]).sum() * count) > _MOST_VALUES:
        raise FileError(f"{path} is too long to open. Write a shorter span, or one map.")
    filled = np.repeat(np.arange(len(edges)) % 2 == 1, np.diff(edges, prepend=0))
    voxels = np.unravel_index(np.flatnonzero(filled), grid, "F")  # The order of a lattice's points.
    to_mri, is_map = np.array(note["to_mri"]), len(image.shape) == 3
    positions = np.transpose(voxels) @ to_mri[:3, :3].T + to_mri[:3, 3]
    sources = SourceSpace(Anatomy(path.name, caveat=note["caveat"]), positions, float(to_mri[0, 0]))
    values = np.empty((len(sources), count), np.float32)
    for at in tracked(range(count)):
        values[:, at] = image.dataobj[... if is_map else (..., at)][voxels] / note["factor"]
    timing = (1.0, 0.0) if is_map else (1 / image.header["pixdim"][4], image.header["toffset"])
    told = {name: note[name] for name in _TOLD}
    estimate = SourceEstimate(
        sources, StoredActivity(values), float(timing[0]), float(timing[1]), count, **told
    )
    if not is_map:
        return estimate
    shown = values[:, 0].astype(float) * estimate.factor
    return SourceMap(sources, shown, estimate.title, estimate.shown_unit, trials=estimate.trials)
