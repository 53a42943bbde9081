"""Writing and finalising a study's report."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from workbench.core.errors import FileError, InputError, StudyError
from workbench.core.feedback import progress, stage
from workbench.io.deidentify.gate import Gate
from workbench.io.files.access import check_writable, writing
from workbench.report import archive
from workbench.report.archive import FinalReport
from workbench.report.contents import Contents
from workbench.report.parts.identification import refuse_unnamed
from workbench.report.template import Template
from workbench.study.patient.archiving import dicom_document
from workbench.study.sharing import gate_of, refuse_inputs
from workbench.study.study import Study

FileName = str | os.PathLike[str]
ENDINGS, DICOM = (".pdf", ".html"), ".dcm"


@contextmanager
def _opened(study: Study | FileName) -> Iterator[Study]:
    if isinstance(study, Study):
        yield study
    else:
        with Study.open(study) as opened:
            yield opened


def check_output(study: Study, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (known := (*ENDINGS, DICOM)):
        raise InputError(f"The name {path.name!r} must end in one of: {', '.join(known)}.")
    if path.resolve().parent == study.folder / archive.FOLDER:
        raise FileError(f"{path.parent} is kept for finalised reports. Choose another folder.")
    check_writable(path, overwrite)
    refuse_inputs(study, object, path)


def _rendered(
    contents: Contents, ending: str, gate: Gate | None, folder: FileName | None, final: int | None
) -> bytes:
    from workbench.report import compose, layout  # These load matplotlib.

    if final:
        contents.refuse_lost_files()
    if final and not gate:
        refuse_unnamed(contents)
    template = Template.load(Path(folder) if folder else None)
    with stage(0, 0.9):
        document = compose.compose(contents, template, gate, final)
    content = (layout.as_pdf if ending == ".pdf" else layout.as_html)(document, template)
    progress(1.0)
    if gate:
        gate.tell()
    return content


def report(
    study: Study | FileName,
    path: FileName,
    deidentify: bool = False,
    *,
    keep_text: Sequence[str] = (),
    leave_out: Sequence[int] = (),
    leave_out_stale: bool = False,
    template: FileName | None = None,
    finalise: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the report of a study, or of a study's folder, as .pdf or .html; return its path.

    Stale results are refused, unless they are left out: in the study's `report_notes`, by their
    numbers in `leave_out`, or all by `leave_out_stale`. `template` is a folder that replaces the
    site's. With `finalise`, the study keeps the same file for ever: see `final_reports`. That
    needs the patient's name and ID, or `deidentify`; and a path in .dcm then gets the PDF as a
    DICOM document.
    With `deidentify`, only the free text in `keep_text` and in the study's `kept_text` stays.
    """
    path = Path(path)
    with _opened(study) as opened:
        check_output(opened, path, overwrite)
        if (is_dicom := path.suffix.lower() == DICOM) and not finalise:
            raise InputError(
                "Only a final report is saved as a DICOM document. Finalise it, or save a copy of "
                "one that is final."
            )
        contents = Contents(opened, leave_out)
        if leave_out_stale:
            contents = Contents(opened, [*leave_out, *(each.number for each in contents.stale)])
        number = archive.next_number(opened) if finalise else None
        ending = ".pdf" if is_dicom else path.suffix.lower()
        gate = gate_of(opened, keep_text) if deidentify else None
        content = _rendered(contents, ending, gate, template, number)
        saved = dicom_document(opened, content, deidentify, True) if is_dicom else content
        with writing(path, overwrite) as scratch:
            scratch.write_bytes(saved)
            if number:
                archive.keep(opened, number, ending, content, deidentify)
    return path


def finalise_report(study: Study, deidentify: bool = False) -> FinalReport:
    """Keep the report as a PDF in the study, unchanged for ever; return it with its checksum."""
    number = archive.next_number(study)
    content = _rendered(
        Contents(study), ".pdf", gate_of(study) if deidentify else None, None, number
    )
    return archive.keep(study, number, ".pdf", content, deidentify)


def _final(study: Study, number: int | None) -> FinalReport:
    finals = archive.final_reports(study)
    named = [each for each in finals if number is None or each.name.startswith(f"report-{number}.")]
    if not named:
        has = f"It has {', '.join(e.name for e in finals)}." if finals else "Finalise one first."
        raise StudyError(f"The study has no final report{f' {number}' * bool(number)}. {has}")
    return named[-1]


def endings_of(final: FinalReport) -> list[str]:
    """Return the endings of the files as which a final report can be saved."""
    ending = Path(final.name).suffix
    return [ending, *[DICOM] * (ending == ".pdf")]


def save_final_report(
    study: Study | FileName, path: FileName, number: int | None = None, *, overwrite: bool = False
) -> Path:
    """Save a copy of final report `number`, by default the last; return its path.

    Its checksum is checked. A path in .dcm gets the same PDF as a DICOM document, of the patient
    and the DICOM study that the navigator's images have.
    """
    path = Path(path)
    with _opened(study) as opened:
        check_output(opened, path, overwrite)
        final = _final(opened, number)
        if path.suffix.lower() not in (known := endings_of(final)):
            raise InputError(f"A copy of {final.name} must end in {' or '.join(known)}.")
        content = final.read(opened)
        if path.suffix.lower() == DICOM:
            if not final.deidentified and final.patient != archive.patient_digest(opened):
                raise StudyError(
                    f"The patient's name, ID or date of birth may have changed since {final.name} "
                    "was finalised, so it would be filed under another. Finalise the report anew."
                )
            content = dicom_document(opened, content, final.deidentified, True)
        with writing(path, overwrite) as scratch:
            scratch.write_bytes(content)
    return path
