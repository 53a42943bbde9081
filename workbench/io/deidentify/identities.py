"""Who a measurement or an MRI is of."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from workbench.core.data import Anatomy, Sensors
from workbench.core.data.identity import Identity
from workbench.core.record import parts_of
from workbench.core.running.memory import record_cache
from workbench.io.dicom.header import unpacked_header
from workbench.io.fif.sensors import stored_info
from workbench.io.fif.text import from_fif
from workbench.io.files.access import MNE_LOCK

_FIF_SEX, _FIF_HAND = {1: "male", 2: "female"}, {1: "right", 2: "left", 3: "both"}
_DICOM_SEX = {"M": "male", "F": "female", "O": "other"}
_DICOM_OTHERS = (
    *("OtherPatientIDs", "OtherPatientNames", "ReferringPhysicianName", "PerformingPhysicianName"),
    *("AccessionNumber", "StudyID"),
)


def identity_of(source: Sensors | Anatomy) -> Identity:
    """Return what the measurement's header, or the anatomy's DICOM header, says of people."""
    if isinstance(source, Anatomy):
        return (
            identity_in_dicom(unpacked_header(source.dicom.header)) if source.dicom else Identity()
        )
    return Identity() if source.header is None else _from_fif(source)


@record_cache(8)
def _from_fif(sensors: Sensors) -> Identity:
    with MNE_LOCK:
        info = stored_info(sensors)
    subject, device = info["subject_info"] or {}, info["device_info"] or {}

    def text(*values: object) -> str:
        return " ".join(from_fif(str(value)).strip() for value in values if value)

    born, measured = subject.get("birthday"), info["meas_date"]
    operators = (text(entry.get("experimenter")) for entry in info["proc_history"])
    return Identity(
        given_name=text(subject.get("first_name"), subject.get("middle_name")),
        family_name=text(subject.get("last_name")),
        id=text(subject.get("his_id") or subject.get("id")),
        birth_date=born.isoformat() if born else "",
        sex=_FIF_SEX.get(subject.get("sex", 0), ""),
        hand=_FIF_HAND.get(subject.get("hand", 0), ""),
        measurement_date=measured.date().isoformat() if measured else "",
        operator=text(info["experimenter"]),
        comments=text(info["description"]),
        others=tuple(
            filter(None, [text(subject.get("id")), text(device.get("serial")), *operators])
        ),
    )


def identity_in_dicom(header: dict[str, str]) -> Identity:
    """Return what the attributes of a DICOM header, by keyword, say of people."""

    def day(name: str) -> str:
        with suppress(ValueError):
            return datetime.strptime(header.get(name, ""), "%Y%m%d").date().isoformat()
        return ""

    # A name may be spelt in up to three scripts.
    name, *spellings = header.get("PatientName", "").strip("=").split("=")
    family, *given = name.split("^")
    return Identity(
        given_name=" ".join(filter(None, given[:2])),
        family_name=family,
        id=header.get("PatientID", ""),
        birth_date=day("PatientBirthDate"),
        sex=_DICOM_SEX.get(header.get("PatientSex", ""), ""),
        measurement_date=day("StudyDate"),
        operator=header.get("OperatorsName", "").replace("^", " ").strip(),
        comments=header.get("PatientComments", ""),
        others=(*spellings, *(header[name] for name in _DICOM_OTHERS if name in header)),
    )


def identities_in(results: Iterable[object]) -> list[Identity]:
    """Return one identity for each different header within `results`, and those given as such."""
    found: dict[object, Identity] = {}
    for part in parts_of(list(results)):
        if isinstance(part, Sensors) and part.header is not None:
            if (key := part.header.tobytes()) not in found:
                found[key] = identity_of(part)
        elif isinstance(part, Anatomy) and part.dicom:
            found[part.dicom.header.tobytes()] = identity_of(part)
        elif isinstance(part, Identity):
            found[id(part)] = part
    return list(found.values())
