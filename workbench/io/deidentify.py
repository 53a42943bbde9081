"""Who a measurement or an MRI is of, and text with that taken out."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from workbench.core.data import Anatomy, Sensors
from workbench.core.data.identity import Identity
from workbench.io.dicom_header import unpacked_header
from workbench.io.fif_text import from_fif
from workbench.io.files import MNE_LOCK
from workbench.io.sensors import stored_info

__all__ = ["REMOVED", "Identity", "identity_of", "scrub", "scrubber"]

REMOVED = "[removed]"
_FIF_SEX, _FIF_HAND = {1: "male", 2: "female"}, {1: "right", 2: "left", 3: "both"}
_DICOM_SEX = {"M": "male", "F": "female", "O": "other"}
_DICOM_OTHERS = (
    *("OtherPatientIDs", "OtherPatientNames", "ReferringPhysicianName", "PerformingPhysicianName"),
    *("AccessionNumber", "StudyID"),
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
_DATES = (
    rf"{_YEAR}[-/._][01]?\d[-/._]{_DAY}(?:[T ]\d\d:\d\d(?::\d\d)?)?",
    rf"{_DAY}[-/._]{_DAY}[-/._]{_YEAR}",
    rf"{_DAY}/{_DAY}/\d\d",
    rf"{_DAY}(?:st|nd|rd|th|\.)?[- ]?{_MONTH}[-, ]*{_YEAR}",
    rf"{_MONTH} {_DAY}(?:st|nd|rd|th)?,? (?:\d\d:\d\d:\d\d )?{_YEAR}",
    rf"{_YEAR}年\d\d?月\d\d?日",
    rf"(?<!\d\.){_YEAR}(?:0[1-9]|1[0-2])[0-3]\d",
)
_SHORT_DATES = ("%y%m%d", "%d%m%y", "%d%m%Y", "%m%d%Y", "%d.%m.%y", "%d-%m-%y", "%y-%m-%d")
_PATH = r"""(?<![\w/)\]])(?:[a-z]:[\\/]|\\\\|~/|/(?=[^\s/]+/))[^\s"'<>]*[^\s"'<>.,;:)]"""
_FIRST_CJK = "\u2e80"
_LETTER = rf"[^\W\d_{_FIRST_CJK}-\ud7af]"
"""Of the scripts that put spaces between words."""
# A word ends where its letters do, or where a capital follows a small letter.
_EDGE = rf"(?-i:(?<!{_LETTER})|(?!{_LETTER})|(?<=[a-z])(?=[A-Z]))"
_UNMISTAKABLE_LETTERS, _LEAST_DIGITS = 7, 4


def identity_of(source: Sensors | Anatomy) -> Identity:
    """What the measurement's header, or that of the anatomy's DICOM series, says of people."""
    if isinstance(source, Anatomy):
        return _from_dicom(unpacked_header(source.dicom.header)) if source.dicom else Identity()
    if source.header is None:
        return Identity()
    with MNE_LOCK:
        info = stored_info(source)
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


def _from_dicom(header: dict[str, str]) -> Identity:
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


def _spellings(word: str) -> set[str]:
    """With and without accents, as file names often are."""
    letters = unicodedata.normalize("NFKD", word)
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spelt_out = word.lower().translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss"}))
    return {unicodedata.normalize("NFC", each) for each in (word, bare, spelt_out)}


def _any_of(texts: Iterable[str]) -> str:
    ordered = sorted(set(texts), key=lambda text: (-len(text), text))
    return f"(?:{'|'.join(map(re.escape, ordered)) or '(?!)'})"


def _words(identity: Identity) -> Iterator[str]:
    """Initials are left: they would take units and axes with them."""
    names = " ".join([identity.name, identity.operator])
    names += "".join(f" {each}" for each in identity.others if not re.search(r"\d", each))
    for word in re.findall(r"[^\s\d_^=,.;:()<>/\\&\"'-]+", unicodedata.normalize("NFC", names)):
        if len(word) > 1 or word >= _FIRST_CJK:
            yield from _spellings(word)


def _codes(identity: Identity) -> Iterator[str]:
    """A short number cannot be told from a latency or a count."""
    for code in (identity.id, *"\\".join(identity.others).split("\\")):
        if len(code) >= (_LEAST_DIGITS if code.isdigit() else 2):
            yield code
    for day in filter(None, [identity.birth_date, identity.measurement_date]):
        yield from map(date.fromisoformat(day).strftime, _SHORT_DATES)


def scrubber(
    identities: Iterable[Identity], paths: Iterable[str | Path] = ()
) -> Callable[[str], str]:
    """`scrub`, prepared for many texts."""
    people, files = list(identities), [Path(path) for path in paths]
    words = {word for each in people for word in _words(each)}
    codes = {code for each in people for code in _codes(each)}
    codes |= {n for file in files for n in (file.name, file.name.partition(".")[0]) if len(n) > 2}
    whole = {each.comments for each in people if " " in each.comments}
    whole |= {str(p) for file in files for p in (file, file.parent) if len(p.parts) > 2}
    codes |= {each.comments for each in people if len(each.comments) >= _LEAST_DIGITS}
    passes = [
        rf"{_any_of(whole)}(?:[\\/]\S*)?",
        _PATH,
        rf"(?<!\d)(?:{'|'.join(_DATES)})(?!\d)",
        rf"(?<!\d)(?<!\d\.){_EDGE}{_any_of(codes)}{_EDGE}(?!\.?\d)",
        rf"{_EDGE}{_any_of(words)}{{1,4}}{_EDGE}",
        _any_of(word for word in words if len(word) >= _UNMISTAKABLE_LETTERS),
    ]
    patterns = [re.compile(each, re.IGNORECASE) for each in passes]

    def scrubbed(text: str) -> str:
        text = unicodedata.normalize("NFC", text).replace(REMOVED, "\0")
        for pattern in patterns:
            text = pattern.sub("\0", text)
        return re.sub("\0(?:[ ,_^-]*\0)*", REMOVED, text)

    return scrubbed


def scrub(text: str, identities: Iterable[Identity], paths: Iterable[str | Path] = ()) -> str:
    """`text` without the names, numbers and comments of `identities`, the names of `paths`, and
    whatever looks like a date or an absolute path."""
    return scrubber(identities, paths)(text)
