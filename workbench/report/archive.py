"""Finalised reports. They are kept outside the history, so that no undo takes one back."""

import hashlib
import stat
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from workbench.core.data import Spikes, Structure
from workbench.core.data.reports import PinnedView
from workbench.core.errors import FileError, StudyError
from workbench.io.files.access import writing
from workbench.study.patient.findings import findings_of
from workbench.study.patient.resolver import Resolver, notes_item
from workbench.study.storage.store import author, now
from workbench.study.study import Study

FOLDER, _SETTING = "reports", "finalised reports"


@dataclass(frozen=True)
class FinalReport:
    """A finalised report: the file `name` in the study's folder `reports`, and its SHA-256.

    `patient` is a digest of the name, the ID and the date of birth that it bears, and `findings`
    one of the runs, the accepted findings and the text that the study then had.
    """

    name: str
    sha256: str
    author: str
    time: str
    deidentified: bool
    patient: str = ""
    findings: str = ""

    def path(self, study: Study) -> Path:
        """Return the path of the report's file in the study's folder."""
        return study.folder / FOLDER / Path(self.name).name

    def read(self, study: Study) -> bytes:
        """Return the file's bytes, which are refused unless they still have the checksum."""
        try:
            content = self.path(study).read_bytes()
        except OSError as error:
            raise StudyError(
                f"The finalised report {self.name} is missing. Restore it from a backup."
            ) from error
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise StudyError(
                f"The finalised report {self.name} has changed since. Restore it from a backup."
            )
        return content


def final_reports(study: Study) -> list[FinalReport]:
    """Return the study's finalised reports, the oldest first."""
    return [FinalReport(**each) for each in study.setting(_SETTING, [])]


def patient_digest(study: Study) -> str:
    person = study.resolver.patient.identity
    known = repr((person.name, person.id, person.birth_date))
    return hashlib.sha256(known.encode(errors="replace")).hexdigest()


def findings_digest(resolver: Resolver) -> str:
    """Return a digest of what a report would tell of. Results that it does not show are ignored."""
    gone, notes = resolver.left_out(), notes_item(resolver.graph)
    runs = [e.number for v in resolver.patient.visits for e in v.runs if e.number not in gone]
    accepted = [
        (each.item.key, each.row, each.name, each.is_stale, each.placing and each.placing.item.key)
        for each in findings_of(resolver, skip_unreadable=True)
        if each.number
    ]
    shown = resolver.graph.holding(Spikes, Structure, PinnedView)
    known = runs, accepted, notes and notes.key, [e.key for e in shown if e.number not in gone]
    return hashlib.sha256(repr(known).encode(errors="replace")).hexdigest()


def next_number(study: Study) -> int:
    """Return the next report's number, past any file that an interrupted finalising left."""
    if study.read_only:
        raise StudyError(f"No report can be finalised in this study: {study.read_only}.")
    number = len(final_reports(study)) + 1
    while any((study.folder / FOLDER).glob(f"report-{number}.*")):
        number += 1
    return number


def keep(study: Study, number: int, ending: str, content: bytes, deidentified: bool) -> FinalReport:
    checksum = hashlib.sha256(content).hexdigest()
    patient = "" if deidentified else patient_digest(study)
    name, findings = f"report-{number}{ending}", findings_digest(study.resolver)
    final = FinalReport(name, checksum, author(), now(), deidentified, patient, findings)
    path = final.path(study)
    try:
        path.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise FileError(f"{path.parent} cannot be made: {error.strerror}.") from error
    with writing(path, overwrite=False) as scratch:
        scratch.write_bytes(content)
        listing = scratch.with_name(f"{final.name}.sha256")
        listing.write_text(f"{checksum}  {final.name}\n", encoding="ascii")
    with suppress(OSError):  # Some network drives keep no permissions; the checksum still tells.
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~0o222)
    study.set_setting(_SETTING, [asdict(each) for each in [*final_reports(study), final]])
    return final
