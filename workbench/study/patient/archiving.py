"""Under which name and in which DICOM study an archive files a study's images and its report."""

import hashlib
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from workbench.core.clinical.surgery.navigator import is_same_scan, with_square_pixels
from workbench.core.clinical.surgery.scans import scanned
from workbench.core.data import Anatomy, Volume
from workbench.core.data.identity import Identity, completed, difference, person_in
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.io.deidentify.identities import identity_of
from workbench.io.dicom.document import encapsulated_pdf
from workbench.io.dicom.filing import Filing, patient_and_study, volume_digest
from workbench.study.patient.register import spelt
from workbench.study.patient.resolver import Resolver
from workbench.study.study import Study

_VOUCHED = "names vouched for"
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y")


class TwoNamesError(InputError):
    """The report's notes name someone else than the MRI's DICOM header does."""


def _birth_date(text: str, known: str) -> str:
    """A typed date as 1970-12-31. If it reads in two ways, only a `known` one settles it."""
    words, days = " ".join(re.findall(r"\w+", re.sub(r"^(\d{4})(\d\d)", r"\1 \2 ", text))), set()
    for style in _DATES[:2] if re.fullmatch(r"[\d. ]+", text) and "." in text else _DATES:
        with suppress(ValueError):
            days.add(datetime.strptime(words, style).date().isoformat())
    return known if known in days else days.pop() if len(days) == 1 else ""


def _typed(resolver: Resolver) -> Identity:
    """What the notes say. Only a comma or the files tell which name is the family's."""
    notes, known = resolver.notes, resolver.register.identity
    name = " ".join(notes.patient.split())
    family, _, given = (each.strip() for each in name.replace("^", ",", 1).partition(","))
    if name == known.name:
        family, given = known.family_name, known.given_name
    born = _birth_date(notes.born.strip(), known.birth_date)
    return Identity(given, family, notes.patient_id.strip(), born)


def _pair(typed: Identity, own: Identity) -> str:
    return hashlib.sha256(f"{spelt(typed)}\0{spelt(own)}".encode()).hexdigest()


def _check_vouched(study: Study, typed: Identity, own: Identity, vouches: bool) -> None:
    """A name must not move to another person's MRI unseen: the navigator would show no clash."""
    if not (what := difference(typed, person_in(own), by_id=False)):
        return
    if not vouches and study.setting(_VOUCHED) != _pair(typed, own):
        raise TwoNamesError(
            f"The report names another patient ({spelt(typed)}) than the MRI does ({spelt(own)}): "
            f"the {what} differs. Correct the report or take the right MRI. If both are one "
            "person, say so in Clinic > Navigator images, or with --same-patient."
        )


def filed_patient(study: Study, mri: Anatomy | None, same_patient: bool = False) -> Identity:
    """Return the patient as typed for the report, or else as the `mri` or the other files say.

    A typed name that only spells the MRI's in another way yields to it, as the archive knows that.
    """
    resolver = study.resolver
    typed, known = _typed(resolver), resolver.register.identity
    own = identity_of(mri) if mri else Identity()
    _check_vouched(study, typed, own, same_patient)
    is_one = typed.id in ("", own.id) and person_in(own).name and not difference(typed, own)
    if resolver.notes.born:
        known = replace(known, birth_date="")
    own = person_in(own) if typed.name and not is_one else own
    person = completed(own, typed) if is_one else completed(typed, own)
    if not (own.name and own.id):
        person = completed(person, known)
    days = [each.date for each in resolver.patient.visits]
    return replace(person, measurement_date=max(days, default=""))


def remember_same_patient(study: Study, named: Identity) -> None:
    """Keep the user's word that the typed patient is the one `named` in the MRI."""
    if not study.read_only:
        study.set_setting(_VOUCHED, _pair(_typed(study.resolver), named))


def source_series(resolver: Resolver, anatomy: Anatomy) -> Anatomy:
    """Return the opened DICOM series from which `anatomy` was converted, or else itself."""
    if anatomy.dicom or not (anatomy.t1 and anatomy.to_scanner):
        return anatomy
    opened = (each for each in resolver.register.own if each.holds(Anatomy))
    for each in filter(None, map(resolver.anatomy_in, opened)):
        if each.dicom and is_same_scan(scanned(anatomy), scanned(each)):
            return each
    return anatomy


def filed_volume(mri: Anatomy) -> Volume:
    """Return the voxels in the scanner's frame, on a grid that DICOM can describe."""
    return scanned(mri) if mri.dicom else with_square_pixels(scanned(mri))


def tell_filing(filing: Filing) -> None:
    """Warn of what an archive will not find as its user expects."""
    patient, values = filing.patient, patient_and_study(filing)
    if filing.deidentified:
        return
    if lacking := [what for what, text in [("name", patient.name), ("ID", patient.id)] if not text]:
        warn(f"The patient has no {' and no '.join(lacking)}. Type that in the report's notes.")
    if filing.series and not filing.joins_source:
        note(
            "The MRI's own study is not filed under this name and ID, so this is a new study in "
            "the same frame of reference."
        )
    if not filing.joins_source and len(values["PatientName"]) < len(patient.name):
        warn(f"DICOM holds only the start of so long a name: {values['PatientName']}.")


def _own_mri(study: Study) -> Anatomy | None:
    resolver = study.resolver
    heads = [each.placing.anatomy for each in study.findings if each.number and each.placing]
    found = (*heads[:1], resolver.anatomy and resolver.anatomy_in(resolver.anatomy))
    own = (e for e in found if e and e.t1 and e.to_scanner and not e.is_template)
    return next((source_series(resolver, each) for each in own), None)


def filing_of(
    study: Study, deidentified: bool, source: Anatomy | None = None, same_patient: bool = False
) -> Filing:
    """Return where the study's DICOM objects go: with the `source` series, or its own MRI's."""
    if study.patient.is_group:
        raise InputError("The study is of a group, and DICOM is of one patient. Save it as PDF.")
    mri = source or _own_mri(study)
    if mri:
        content = volume_digest(filed_volume(mri))
    else:
        content = repr([each.fingerprints for each in study.resolver.register.own[:1]])
    if deidentified:
        return Filing(Identity(), None, content, True)
    return Filing(filed_patient(study, mri, same_patient), mri.dicom if mri else None, content)


def dicom_document(
    study: Study,
    pdf: bytes,
    deidentified: bool,
    is_final: bool,
    source: Anatomy | None = None,
    same_patient: bool = False,
) -> bytes:
    """Return the study's report `pdf` as a DICOM file of the navigator's patient and study.

    Only a PDF that is `deidentified` itself may be called so. `source` and `same_patient` are
    those of `navigator`.
    """
    tell_filing(filing := filing_of(study, deidentified, source, same_patient))
    return encapsulated_pdf(pdf, filing, is_final)
