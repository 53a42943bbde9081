"""The patient and the study under which an archive files what we write.

The series, its segmentation and the report are written at different times and must agree. So the
UID of a new study is not drawn by chance, but follows from what the study holds.
"""

import hashlib
import hmac
import unicodedata
import uuid
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from workbench import __version__
from workbench.core.data import Volume
from workbench.core.data.anatomy import DicomSeries
from workbench.core.data.identity import Identity
from workbench.core.errors import InputError
from workbench.io.deidentify.identities import identity_in_dicom
from workbench.io.deidentify.neutral_names import naming_key
from workbench.io.dicom.header import FILING, PATIENT_AND_STUDY, unpacked_header

MAKER = "MEG Workbench"
_LONG_STRING, _FIRST_SERIES = 64, 9000


class Filing(NamedTuple):
    """The `patient` to name, and the `series` whose study is joined if it names the same.

    `content` is a digest of the MRI, or of the measurements where there is none.
    """

    patient: Identity
    series: DicomSeries | None
    content: str
    deidentified: bool = False

    @property
    def source(self) -> dict[str, str]:
        """The attributes of the source series, by keyword."""
        return unpacked_header(self.series.header) if self.series else {}

    @property
    def joins_source(self) -> bool:
        """Whether it goes into the source's study, which must not get a second patient."""
        own, patient = identity_in_dicom(self.source), self.patient
        pairs = (own.name, patient.name), (own.id, patient.id), (own.birth_date, patient.birth_date)
        is_same = all(theirs in ("", ours) for theirs, ours in pairs)
        return is_same and "StudyInstanceUID" in self.source and not self.deidentified


def volume_digest(volume: Volume) -> str:
    """Return a digest of a volume's place and of a sample of its voxels."""
    sample = np.ascontiguousarray(volume.data[::3, ::3, ::3], np.float32)
    place = np.rint(volume.affine * 1e5).astype(np.int64)
    return hashlib.sha256(sample.tobytes() + place.tobytes()).hexdigest()


def long_string(text: str) -> str:
    """Return `text` as a long string, which holds no backslash or control character.

    It is cut to 64 bytes, since some readers count those and not the letters.
    """
    text = unicodedata.normalize("NFC", text).replace("\\", "/")
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return plain.encode()[:_LONG_STRING].decode(errors="ignore").strip()


def _patient(patient: Identity) -> dict[str, str]:
    parts = (
        part.replace("^", " ").replace("=", " ")
        for part in (patient.family_name, patient.given_name)
    )
    if (code := long_string(patient.id)) != unicodedata.normalize("NFC", patient.id).strip():
        raise InputError(
            f"DICOM cannot hold the patient ID {patient.id!r}. Give one of at most "
            f"{_LONG_STRING} plain characters, without a backslash."
        )
    return {
        "PatientName": long_string("^".join(parts)) if patient.name else "",
        "PatientID": code,
        "PatientBirthDate": patient.birth_date.replace("-", ""),
        "PatientSex": patient.sex[:1].upper(),
    }


def _uid(filing: Filing, *about: str) -> str:
    """The user's secret goes into a de-identified one, so that no MRI can be matched to it."""
    key = naming_key() if filing.deidentified else MAKER.encode()
    digest = hmac.digest(key, "\0".join([filing.content, *about]).encode(), "sha256")
    return f"2.25.{uuid.UUID(bytes=digest[:16], version=4).int}"


def patient_and_study(filing: Filing) -> dict[str, Any]:
    """Return the attributes of the patient, the study and the frame of reference, by keyword."""
    source, values = filing.source, dict.fromkeys(PATIENT_AND_STUDY, "")
    values["FrameOfReferenceUID"] = _uid(filing, "frame")
    if filing.deidentified:
        study = _uid(filing, "study")
        return values | {
            "StudyInstanceUID": study,
            "StudyID": "MEG",
            "PatientName": "Anonymous^",
            "PatientID": f"ANON{study[-8:]}",
            "PatientIdentityRemoved": "YES",
            "DeidentificationMethod": "Header built anew from geometry and technique",
        }
    patient = _patient(filing.patient)
    if filing.joins_source:
        kept: tuple[str, ...] = (*PATIENT_AND_STUDY, *FILING)
    else:
        kept, day = ("FrameOfReferenceUID",), filing.patient.measurement_date.replace("-", "")
        values["StudyInstanceUID"] = _uid(filing, "study", day, *patient.values())
        values |= {"StudyDate": day, "StudyID": "MEG", "StudyDescription": "MEG"}
    return values | patient | {name: source[name] for name in kept if name in source}


def new_series(filing: Filing, description: str, offset: int = 0) -> dict[str, Any]:
    """Return the attributes of a new series, numbered 9000 and `offset` after its source."""
    from pydicom import uid

    now, number = datetime.now(), filing.source.get("SeriesNumber", "")
    day, time = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    made = {"SeriesDate": day, "SeriesTime": time, "ContentDate": day, "ContentTime": time}
    return {
        **patient_and_study(filing),
        **({} if filing.deidentified else made),
        "SpecificCharacterSet": "ISO_IR 192",
        "SeriesInstanceUID": uid.generate_uid(None),
        "SeriesNumber": _FIRST_SERIES + offset + (int(number) % 10**6 if number.isdigit() else 0),
        "SeriesDescription": long_string(description),
        "Manufacturer": MAKER,
        "SoftwareVersions": __version__,
    }
