"""A marked MRI as a series of MR images (PS3.3, A.4), one file to a slice.

Each is built anew from the attributes of `header`; nothing else of the source is passed on.
"""

import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from workbench import __version__
from workbench.core.clinical.surgery.navigator import marked
from workbench.core.data import Array, Volume
from workbench.core.data.identity import Identity
from workbench.core.data.navigator import NavigatorImages
from workbench.core.feedback import tracked
from workbench.io.dicom.header import FILING, PATIENT_AND_STUDY, TECHNIQUE, unpacked_header

NOTICE = "MEG dipoles burnt in. Made by software that is not a certified medical device."
_RAS_M_TO_LPS_MM = np.diag([-1e3, -1e3, 1e3, 1])
_SERIES_OFFSET, _LONG_STRING, _MOST_LISTED = 9000, 64, 50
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


def _line(text: str) -> str:
    """A long string holds no backslash or control character, and some readers count its bytes."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text.replace("\\", "/"))
    return plain.encode()[:_LONG_STRING].decode(errors="ignore").strip()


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


def _patient(patient: Identity) -> dict[str, str]:
    parts = (
        part.replace("^", " ").replace("=", " ")
        for part in (patient.family_name, patient.given_name)
    )
    return {
        "PatientName": _line("^".join(parts)),
        "PatientID": _line(patient.id),
        "PatientBirthDate": patient.birth_date.replace("-", ""),
        "PatientSex": patient.sex[:1].upper(),
    }


def _shared(images: NavigatorImages) -> dict[str, Any]:
    """The attributes of the patient, the study and the series."""
    from pydicom import uid

    source = unpacked_header(images.series.header) if images.series else {}
    now = datetime.now()
    day, time = ("", "") if images.deidentified else (f"{now:%Y%m%d}", f"{now:%H%M%S}")
    values: dict[str, Any] = dict.fromkeys((*PATIENT_AND_STUDY, "PatientPosition"), "")
    values |= _UNKNOWN_TECHNIQUE | _patient(images.patient)
    values |= {name: uid.generate_uid(None) for name in ("StudyInstanceUID", "FrameOfReferenceUID")}
    if "StudyInstanceUID" not in source:
        values |= {"StudyDate": day, "StudyTime": time, "StudyID": "MEG"}
    values |= {
        name: source[name] for name in (*PATIENT_AND_STUDY, *FILING, *TECHNIQUE) if name in source
    }
    for name in _DECIMALS:  # Some programs write more digits than a decimal string may hold.
        if len(values.get(name, "")) > 16:
            values[name] = _decimals(np.array(values[name].split("\\"), float))
    if "IR" in values["ScanningSequence"]:
        values.setdefault("InversionTime", "")
    else:
        values.pop("InversionTime", None)
    if images.deidentified:
        values |= {
            "PatientName": "Anonymous^",
            "PatientID": f"ANON{values['StudyInstanceUID'][-8:]}",
        }
        values |= {"PatientIdentityRemoved": "YES"}
        values |= {"DeidentificationMethod": "Header built anew from geometry and technique"}
    else:
        values |= {"SeriesDate": day, "SeriesTime": time, "ContentDate": day, "ContentTime": time}
    number = source.get("SeriesNumber", "")
    return values | {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.MRImageStorage,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "BodyPartExamined": "BRAIN",
        "SeriesInstanceUID": uid.generate_uid(None),
        "SeriesNumber": _SERIES_OFFSET + (int(number) % 10**6 if number.isdigit() else 0),
        "SeriesDescription": _line(images.description),
        "DerivationDescription": NOTICE,
        "BurnedInAnnotation": "NO",  # This asks about text that identifies the patient.
        "Manufacturer": "MEG Workbench",
        "SoftwareVersions": __version__,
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


def derived_images(images: NavigatorImages) -> Iterator[Any]:
    """Yield the slices as pydicom data sets, with UIDs that are new at each call."""
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    volume = marked(images) if images.series else _axial(marked(images))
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
            image.ImageComments = "; ".join(_line(f"{n + 1}: {images.names[n]}") for n in here)
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        plane = np.ascontiguousarray(pixels[:, :, k].T)
        image.set_pixel_data(plane, "MONOCHROME2", 16, generate_instance_uid=False)
        yield image
