"""The attributes of a DICOM series that a derived one inherits, kept as text."""

import json
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from workbench.core.data import Array

PATIENT_AND_STUDY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("FrameOfReferenceUID", "PositionReferenceIndicator"),
)
"""Every image must have these, if only empty."""
FILING = ("IssuerOfPatientID", "StudyDescription", "InstitutionName")
TECHNIQUE = (
    *("ScanningSequence", "SequenceVariant", "ScanOptions", "MRAcquisitionType", "RepetitionTime"),
    *("EchoTime", "EchoTrainLength", "InversionTime", "TriggerTime", "FlipAngle"),
    *("MagneticFieldStrength", "PatientPosition", "SliceThickness"),
)
"""Numbers and fixed terms, which say nothing of the person."""
_ABOUT = (
    *("SOPClassUID", "SeriesInstanceUID", "SeriesNumber", "Modality", "OperatorsName"),
    *("PatientComments", "OtherPatientIDs", "OtherPatientNames", "PerformingPhysicianName"),
    "ContrastBolusAgent",
)


def packed_header(dataset: Any) -> Array:
    """Return the attributes of a DICOM header as bytes, for a record.

    One that breaks the standard beyond reading is left out; the images may be fine.
    """
    values = {}
    with warnings.catch_warnings(action="ignore"):
        for name in (*PATIENT_AND_STUDY, *FILING, *TECHNIQUE, *_ABOUT):
            with suppress(ValueError, TypeError, LookupError):
                if (element := dataset[name]).VM:
                    members = element.value if element.VM > 1 else [element.value]
                    values[name] = "\\".join(map(str, members))
    return np.frombuffer(json.dumps(values).encode(), np.uint8)


def unpacked_header(header: Array) -> dict[str, str]:
    """Return the attributes that had a value, by keyword. Backslashes part several values."""
    return dict(json.loads(header.tobytes()))
