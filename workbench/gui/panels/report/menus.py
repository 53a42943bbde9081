"""Saving and finalising the report, and the site's template."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.shell.sharing import hides
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import entry, tooltip
from workbench.report import output, template
from workbench.report.contents import Contents
from workbench.report.parts.entries import count_with
from workbench.report.parts.identification import refuse_unnamed

_FINALISE = (
    "Keep this report in the study as it is now? A finalised report cannot be undone. You are "
    "then asked where to save a copy for signing."
)
_NO_CORTEX_YET = (
    "The patient's cortex is still being made. Until it is there, the report lacks it, and with it "
    "the patient's own gyri and central sulcus. It is better to wait.\n\n"
)


def save(parent: QWidget, desk: Desk) -> None:
    if path := dialogs.ask_output(parent, "Save a draft of the report", "report", output.ENDINGS):
        write = partial(api.report, path=path, deidentify=hides(desk), overwrite=True)
        desk.command("Report", write, lambda _: desk.message.emit("info", f"Wrote {path}"))


def _doubts(study: api.Study, deidentify: bool) -> str:
    contents = Contents(study)
    contents.refuse_lost_files()
    if not deidentify:
        refuse_unnamed(contents)
    doubts = ["No impression has been written."] * ("impression" not in contents.notes.written)
    if not count_with(contents, "accepted"):
        doubts.append("No dipole has been accepted, so the report has no findings.")
    elif waiting := count_with(contents, ""):
        doubts.append(f"Dipoles that have no verdict yet, and are not shown: {waiting}.")
    return "".join(f"{each}\n\n" for each in doubts)


def finalise(parent: QWidget, desk: Desk) -> None:
    def ask(doubts: str) -> None:
        if any(map(desk.cortex.is_making, desk.graph)):
            doubts = _NO_CORTEX_YET + doubts
        if dialogs.confirm(parent, "Finalise", doubts + _FINALISE):
            desk.command("Finalise", partial(api.finalise_report, deidentify=hides(desk)), tell)

    def tell(final: api.FinalReport) -> None:
        desk.message.emit("info", f"Finalised {final.name}, with SHA-256 {final.sha256}")
        desk.changed.emit()
        _copy(parent, desk, final)

    # After the changes that are on their way.
    desk.command("Check the report", partial(_doubts, deidentify=hides(desk)), ask)


def _copy(parent: QWidget, desk: Desk, final: api.FinalReport, as_dicom: bool = False) -> None:
    if hides(desk) and not final.deidentified:
        desk.complain(f"{final.name} is not de-identified. Switch De-identify off to copy it.")
        return
    name, endings = Path(final.name).stem, output.endings_of(final)
    if not (path := dialogs.ask_output(parent, "Save a copy", name, endings[as_dicom:])):
        return
    number = int(name.rpartition("-")[2])
    write = partial(api.save_final_report, path=path, number=number, overwrite=True)
    text = f"Wrote {path}. The report's checksum is unchanged."
    desk.command("Copy the report", write, lambda _: desk.message.emit("info", text))


def fill_final(parent: QWidget, desk: Desk, menu: QMenu) -> None:
    menu.setToolTipsVisible(True)
    for final in api.final_reports(desk.study) if desk.study else ():
        title = f"Save a copy of {final.name} ({final.time[:10]}, {final.author})…"
        made = entry(menu, title, partial(_copy, parent, desk, final))
        made.setToolTip(tooltip(f"SHA-256 {final.sha256}"))
        if output.DICOM in output.endings_of(final):
            title = f"Save {final.name} as a DICOM document…"
            entry(menu, title, partial(_copy, parent, desk, final, True))


def fill_template(parent: QWidget, desk: Desk, changed: Callable[[], None], menu: QMenu) -> None:
    def ask(name: str, prompt: str) -> None:
        present = template.Template.load().settings[name]
        if (text := dialogs.ask_lines(parent, "Template", prompt, present)) is not None:
            template.save_site(**{name: text.strip()})

    def choose_logo() -> None:
        if path := dialogs.ask_file(parent, "Logo", "Pictures (*.png *.jpg *.jpeg)"):
            template.save_logo(path)

    def edit() -> None:
        folder = template.copy_for_editing()
        desk.message.emit("info", f"The template is in {folder}. Reload it after editing.")
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(folder)))

    def run(work: Callable[[], None]) -> None:
        try:
            work()
        except api.WorkbenchError as error:
            desk.complain(str(error))
        changed()

    works: dict[str, Callable[[], None]] = {
        "Site's name…": partial(ask, "site", "The site's name:"),
        "Address…": partial(ask, "address", "The site's address:"),
        "Logo…": choose_logo,
        "Remove the logo": partial(template.save_logo, None),
        "Edit the template's files": edit,
    }
    for title, work in works.items():
        entry(menu, title, partial(run, work))
    entry(menu, "Reload the template", changed)
