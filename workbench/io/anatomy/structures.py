"""Masks of lesions and vessels as NIfTI, in the scanner coordinates of the subject's T1."""

from pathlib import Path

import numpy as np

from workbench.core.anatomy.segmentation.image import resampled
from workbench.core.data import Structure, Volume
from workbench.io.anatomy.nifti_frames import fits_qform


def write_volume(volume: Volume, path: Path, description: str) -> None:
    """Write `volume`, which is in the scanner's frame, as NIfTI."""
    import nibabel

    affine = volume.affine * [[1e3], [1e3], [1e3], [1]]
    image = nibabel.Nifti1Image(volume.data, affine)
    image.set_sform(affine, "scanner")
    image.set_qform(affine, "scanner" if fits_qform(affine) else 0)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description.encode()
    image.to_filename(path)


def write_mask(structure: Structure, path: Path) -> None:
    """Write the structure's mask as NIfTI.

    It has the whole grid of the T1 if it was made on that, as editors of masks require.
    """
    mask, anatomy = structure.mask, structure.anatomy
    assert anatomy.t1 and anatomy.to_scanner
    steps = np.linalg.solve(anatomy.t1.affine, mask.affine)
    if np.allclose(steps, steps.round(), atol=1e-3) and np.allclose(
        steps[:3, :3], np.eye(3), atol=1e-3
    ):
        marks = Volume(mask.data.astype(np.float32), mask.affine)
        data = resampled(marks, anatomy.t1.affine, anatomy.t1.data.shape, 0.0) > 0.5
        mask = Volume(data.astype(np.uint8), anatomy.t1.affine)
    in_scanner = Volume(mask.data, anatomy.to_scanner.matrix @ mask.affine, "scanner")
    write_volume(in_scanner, path, f"Mask: {structure.kind}")


WRITERS = {".nii": write_mask, ".nii.gz": write_mask}
