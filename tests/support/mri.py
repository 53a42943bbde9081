"""Small simulated volumes, written as DICOM straight from the standard's definitions."""

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset


def _item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def write_dicom(folder, voxels, affine, number=1, enhanced=False, **extra):
    """`voxels` (columns, rows, slices) with a RAS `affine` in mm; names give no hint of order."""
    folder.mkdir(parents=True, exist_ok=True)
    lps = np.diag([-1, -1, 1, 1]) @ affine
    sizes = np.linalg.norm(lps[:3, :2], axis=0)
    cosines = {"ImageOrientationPatient": (lps[:3, :2] / sizes).T.ravel().round(8).tolist()}
    spacing = {"PixelSpacing": sizes[::-1].round(8).tolist()}
    order, paths = np.random.default_rng(number).permutation(voxels.shape[2]), []

    def position(k):
        return {"ImagePositionPatient": (lps @ [0, 0, k, 1])[:3].round(6).tolist()}

    for count, frames in enumerate([order] if enhanced else order[:, None]):
        image = _item(SOPClassUID=uid.MRImageStorage, SOPInstanceUID=f"1.2.{number}.{count}")
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        pixels = np.ascontiguousarray(voxels.T[frames if enhanced else frames[0]], np.uint16)
        image.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
        image.update({"SeriesInstanceUID": f"1.2.{number}", "SeriesNumber": number})
        if enhanced:
            image.SharedFunctionalGroupsSequence = [
                _item(
                    PlaneOrientationSequence=[_item(**cosines)],
                    PixelMeasuresSequence=[_item(**spacing)],
                )
            ]
            image.PerFrameFunctionalGroupsSequence = [
                _item(PlanePositionSequence=[_item(**position(k))]) for k in frames
            ]
        else:
            image.update(cosines | spacing | position(frames[0]))
        image.update({"InstanceNumber": count} | extra)
        paths.append(folder / f"IM{count}_{number}")
        image.save_as(paths[-1], enforce_file_format=True)
    return paths if enhanced else [paths[row] for row in np.argsort(order)]
