"""Whose report it is, and the history."""

from workbench.core.errors import StudyError, listing
from workbench.core.feedback import warn
from workbench.report.contents import Contents
from workbench.report.document import Part, caution, cut, facts, paragraph
from workbench.report.parts import prose
from workbench.report.privacy import Privacy

UNKNOWN, _WITHHELD = "not recorded", "withheld"
_OTHERS = "The study also holds files of other people, which are not this patient's: {}."
_GROUP = "This study combines several people, so it names none."


def lacking(contents: Contents) -> str:
    """Return "name", "ID", "name and ID" or "": what is not known of the patient."""
    person = contents.resolver.patient.identity
    known = {"name": person.name, "ID": person.id}
    return " and ".join(what for what, text in known.items() if not text.strip())


def refuse_unnamed(contents: Contents) -> None:
    if what := lacking(contents):
        raise StudyError(
            f"No report is finalised without the patient's {what}. Type what is missing beside "
            "the preview, or give report-notes a patient and a patient ID; or else de-identify it."
        )


def _known(contents: Contents, privacy: Privacy) -> dict[str, str]:
    patient = contents.resolver.patient
    person = patient.identity
    kept = (e for e in patient.visits if any(run.number not in contents.gone for run in e.runs))
    known = {
        "Name": person.name,
        "ID": person.id,
        "Date of birth": person.birth_date,
        "Measured on": listing(dict.fromkeys(each.date for each in kept if each.date), 4),
        "Sex": person.sex,
        "Handedness": contents.notes.handedness.strip() or person.hand,
    }
    return {k: _WITHHELD if privacy.hides else text.strip() or UNKNOWN for k, text in known.items()}


def running_name(contents: Contents, privacy: Privacy) -> str:
    """Return the name and ID that tell, on a loose page, whose report it is from."""
    known = _known(contents, privacy)
    parts = [cut(known[name], 50) for name in ("Name", "ID") if known[name] != UNKNOWN]
    return "" if privacy.hides else ", ".join(parts)


def patient(contents: Contents, privacy: Privacy) -> Part:
    """Return the patient, for the first page."""
    whose, known = contents.resolver.patient, _known(contents, privacy)
    blocks = [facts(known) | {"columns": 3}]
    others = [each for each in whose.others if each.number not in contents.gone]
    if whose.is_group:
        blocks = blocks * bool(whose.identity.name) or [paragraph(_GROUP)]
    elif others:
        warn(text := _OTHERS.format(listing(map(privacy.label, others))))
        blocks.append(caution(text))
    if (what := lacking(contents)) and not (privacy.hides or whose.is_group):
        blocks.append(caution(f"A draft: it cannot be finalised without the patient's {what}."))
    return Part("Patient", blocks, role="patient")


def history(contents: Contents, privacy: Privacy) -> Part:
    """Return the first of the five parts."""
    known = _known(contents, privacy)
    said = [known["Name"]] * (known["Name"] != UNKNOWN)
    hand = "{}-handed" if known["Handedness"].lower() in ("left", "right") else "handedness {}"
    forms = {"ID": "ID {}", "Date of birth": "born {}", "Sex": "{}", "Handedness": hand}
    said += [form.format(known[k]) for k, form in forms.items() if known[k] != UNKNOWN]
    text = f"{', '.join(said)}." if said else "Nothing is recorded of who the patient is."
    if privacy.hides:
        text = "The patient's details are withheld."
    elif contents.resolver.patient.is_group:
        text = _GROUP
    blocks = [paragraph(text)]
    for field in ("history", "medication"):
        blocks += prose.headed(contents, privacy, field)
    return Part("Identification and history", blocks)
