"""A planted identity, and the search for it."""

import gzip
import struct
import zipfile
from datetime import UTC, date, datetime

FIRST, LAST, NUMBER, OPERATOR = "Plantedé", "Testname", "ZQ-48151623", "Operatorname"
BORN, MEASURED = date(1957, 11, 23), datetime(2019, 4, 17, 9, 30, tzinfo=UTC)
REMARK = "Seen for a private reason"
DICOM_PATIENT = {
    "SpecificCharacterSet": "ISO_IR 192",
    "PatientName": f"{LAST}^{FIRST}",
    "PatientID": NUMBER,
    "PatientBirthDate": "19571123",
    "StudyDate": "20190417",
    "StudyInstanceUID": "1.2.3.20190417.1",
    "FrameOfReferenceUID": "1.2.3.20190417.2",
    "OperatorsName": OPERATOR,
    "InstitutionName": "Sitename",
    "StudyDescription": REMARK,
    "SeriesDescription": f"T1 {LAST}",
}


def plant(measurement):
    """Put the identity into every place of an mne object's header that can hold it."""
    info = measurement.info
    measurement.set_meas_date(MEASURED)
    names = {"first_name": FIRST, "last_name": LAST, "his_id": NUMBER}
    info["subject_info"] = names | {"birthday": BORN, "sex": 2, "hand": 1}
    info["experimenter"], info["description"] = OPERATOR, REMARK
    info["device_info"] = {"type": "TRIUX", "model": "3", "serial": NUMBER, "site": "Sitename"}
    with info._unlock():
        info["proj_name"] = f"{LAST} mapping"
        info["acq_pars"] = f"{info['acq_pars'] or ''}\nTCPsubject {LAST}\n"
        info["meas_id"] = info["meas_id"] and info["meas_id"] | {"secs": int(MEASURED.timestamp())}
        for entry in info["proc_history"]:
            entry |= {"experimenter": OPERATOR, "date": (int(MEASURED.timestamp()), 0)}
            entry["creator"] = f"{entry.get('creator', '')} on /data/{LAST}/raw.fif"
    for projection in info["projs"]:
        projection["desc"] = f"{LAST}_raw.fif : {projection['desc']}"
    return measurement


def content_of(path):
    """The names and the bytes of a file or of all files in a folder, unpacked."""
    if path.is_dir():
        return b"".join(each.name.encode() + content_of(each) for each in path.iterdir())
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return b"".join(name.encode() + archive.read(name) for name in archive.namelist())
    content = path.read_bytes()
    return content[:300] + gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content


def traces_in(path):
    """Which parts of the identity are in the bytes of a file or folder, in any usual encoding."""
    texts = ["Planted", LAST, NUMBER, OPERATOR, REMARK, "Sitename"]
    texts += [day.strftime(style) for day in (BORN, MEASURED) for style in ("%Y%m%d", "%Y-%m-%d")]
    needles = {text: [text.encode(code) for code in ("utf-8", "utf-16-le")] for text in texts}
    # FIF keeps a birthday as a tag with the Julian day, and a moment as seconds.
    needles["birthday"] = [struct.pack(">iii", 4, 0, BORN.toordinal() + 1721425)]
    needles["moment"] = [struct.pack(">ii", int(MEASURED.timestamp()), 0)]
    content = content_of(path).lower()
    return {name for name, forms in needles.items() if any(f.lower() in content for f in forms)}
