"""A marked MRI as a series of MR images (PS3.3, A.4), one file to a slice.

Each is built anew from the attributes of `header`; nothing else of the source is passed on.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench.core.clinical.surgery.navigator import marked
from workbench.core.data import Array, Volume
from workbench.core.data.navigator import NavigatorImages
from workbench.core.feedback import tracked
from workbench.io.dicom.filing import Filing, long_string, new_series, volume_digest
from workbench.io.dicom.header import TECHNIQUE, unpacked_header

NOTICE = "MEG dipoles burnt in. Made by software that is not a certified medical device."
_RAS_M_TO_LPS_MM = np.diag([-1e3, -1e3, 1e3, 1])
_MOST_LISTED = 50
_DECIMALS = (
    *("SliceThickness", "RepetitionTime", "EchoTime", "InversionTime", "TriggerTime", "FlipAngle"),
    "MagneticFieldStrength",
)
# Required of an MR image even where they are unknown. RM is the standard's "research mode".
_UNKNOWN_TECHNIQUE = {"ScanningSequence": "RM", "SequenceVariant": "NONE"} | dict.fromkeys(
    ("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength"), ""
)


def _decimals(values: Array) -> list[str]:
    """A decimal string holds 16 characters."""
    return [f"{value:.9g}" for value in np.ravel(values) + 0.0]


def _axial(volume: Volume) -> Volume:
    """The same voxels, ordered to run left, back and up as a scanner's axial slices do."""
    from nibabel import orientations

    turn = orientations.io_orientation(_RAS_M_TO_LPS_MM @ volume.affine)
    affine = volume.affine @ orientations.inv_ornt_aff(turn, volume.data.shape)
    return Volume(orientations.apply_orientation(volume.data, turn), affine, volume.frame)


def _stored(data: Array) -> tuple[Array, float, float]:
    """16-bit values, and the slope and intercept that give `data` back."""
    low, high = float(data.min()), float(data.max())
    if data.dtype.kind in "iu" or (data == np.rint(data)).all():
        for kind in (np.int16, np.uint16):
            if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
                return data.astype(kind), 1.0, 0.0
    slope = (high - low) / np.iinfo(np.int16).max
    return np.rint((data - np.float32(low)) / np.float32(slope)).astype(np.int16), slope, low


def filing_in(images: NavigatorImages) -> Filing:
    """Return the patient and the study of the images."""
    digest = volume_digest(images.volume)
    return Filing(images.patient, images.series, digest, images.deidentified)


def _shared(images: NavigatorImages) -> dict[str, Any]:
    """The attributes of the patient, the study and the series."""
    from pydicom import uid

    filing = filing_in(images)
    values: dict[str, Any] = _UNKNOWN_TECHNIQUE | {"PatientPosition": ""}
    values |= {name: value for name, value in filing.source.items() if name in TECHNIQUE}
    for name in _DECIMALS:  # Some programs write more digits than a decimal string may hold.
        if len(values.get(name, "")) > 16:
            values[name] = _decimals(np.array(values[name].split("\\"), float))
    if "IR" in values["ScanningSequence"]:
        values.setdefault("InversionTime", "")
    else:
        values.pop("InversionTime", None)
    return values | {
        **new_series(filing, images.description),
        "SOPClassUID": uid.MRImageStorage,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "BodyPartExamined": "BRAIN",
        "DerivationDescription": NOTICE,
        "BurnedInAnnotation": "NO",  # This asks about text that identifies the patient.
    }


def _source_images(images: NavigatorImages, k: int) -> list[Any]:
    """The reference to the image from which slice `k` is derived, if there is one."""
    from pydicom import Dataset, uid

    series = images.series
    kind = series and unpacked_header(series.header).get("SOPClassUID")
    if not (series and kind and series.instances and series.instances[k]):
        return []
    source = Dataset()
    source.ReferencedSOPClassUID, source.ReferencedSOPInstanceUID = kind, series.instances[k]
    if series.frames[k] and kind != uid.MRImageStorage:
        source.ReferencedFrameNumber = series.frames[k]
    return [source]


def _display(data: Array) -> dict[str, Any]:
    """A window for the tissues, in which the markers are white."""
    low, high = np.percentile(data[::2, ::2, ::2], [0, 99.8])
    width = max(1.15 * float(high - low), 1.0)
    return {"WindowCenter": _decimals(low + width / 2), "WindowWidth": _decimals(np.array(width))}


def marked_slices(images: NavigatorImages) -> Volume:
    """Return the marked volume (columns, rows, slices) as the series has it."""
    return marked(images) if images.series else _axial(marked(images))


def derived_images(images: NavigatorImages, volume: Volume) -> Iterator[Any]:
    """Yield the `marked_slices` as pydicom data sets, with image UIDs that are new at each call."""
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    pixels, slope, intercept = _stored(volume.data)
    affine, count = _RAS_M_TO_LPS_MM @ volume.affine, pixels.shape[2]
    sizes = np.linalg.norm(affine[:3, :2], axis=0)
    cosines = (affine[:3, :2] / sizes).T
    normal = np.cross(*cosines)
    corners = affine[:3, 3] + np.arange(count)[:, None] * affine[:3, 2]
    corners = images.series.positions if images.series else corners
    spacing = _decimals(abs(affine[:3, 2] @ normal))
    shared = {"SliceThickness": spacing} | _shared(images) | _display(volume.data)
    shared |= {"ImageOrientationPatient": _decimals(cosines), "SpacingBetweenSlices": spacing}
    shared |= {"PixelSpacing": _decimals(sizes[::-1])}  # The distance between rows comes first.
    if (slope, intercept) != (1, 0):
        shared |= {"RescaleSlope": f"{slope:.9g}", "RescaleIntercept": f"{intercept:.9g}"}
    centres = np.rint(volume.indices(images.positions)[:, 2])
    titles = [f"{n}: {name}" for n, name in zip(images.marker_numbers, images.names, strict=True)]
    for k in tracked(range(count)):
        image = Dataset()
        with warnings.catch_warnings(action="ignore"):  # The source's values are filed as they are.
            image.update(shared)
            if sources := _source_images(images, k):
                image.SourceImageSequence = sources
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), k + 1
        image.ImagePositionPatient = _decimals(corners[k])
        image.SliceLocation = _decimals(corners[k] @ normal)
        if here := np.flatnonzero(centres == k)[:_MOST_LISTED].tolist():
            image.ImageComments = "; ".join(long_string(titles[row]) for row in here)
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        plane = np.ascontiguousarray(pixels[:, :, k].T)
        image.set_pixel_data(plane, "MONOCHROME2", 16, generate_instance_uid=False)
        yield image
