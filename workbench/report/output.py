"""Writing and finalising a study's report."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from workbench.core.errors import FileError, InputError
from workbench.core.feedback import progress, stage
from workbench.io.deidentify.gate import Gate
from workbench.io.files.access import check_writable, writing
from workbench.report import archive
from workbench.report.archive import FinalReport
from workbench.report.contents import Contents
from workbench.report.parts.identification import refuse_unnamed
from workbench.report.template import Template
from workbench.study.sharing import gate_of, refuse_inputs
from workbench.study.study import Study

FileName = str | os.PathLike[str]
ENDINGS = (".pdf", ".html")


@contextmanager
def _opened(study: Study | FileName) -> Iterator[Study]:
    if isinstance(study, Study):
        yield study
    else:
        with Study.open(study) as opened:
            yield opened


def check_output(study: Study, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"The name {path.name!r} must end in one of: {', '.join(ENDINGS)}.")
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
    site's. With `finalise`, the study keeps the same file for ever: see `final_reports`.
    With `deidentify`, only the free text in `keep_text` and in the study's `kept_text` stays.
    """
    path = Path(path)
    with _opened(study) as opened:
        check_output(opened, path, overwrite)
        contents = Contents(opened, leave_out)
        if leave_out_stale:
            contents = Contents(opened, [*leave_out, *(each.number for each in contents.stale)])
        number, ending = archive.next_number(opened) if finalise else None, path.suffix.lower()
        gate = gate_of(opened, keep_text) if deidentify else None
        content = _rendered(contents, ending, gate, template, number)
        with writing(path, overwrite) as scratch:
            scratch.write_bytes(content)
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
