"""Bringing files and studies onto the desk."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from workbench import api, places
from workbench.core.feedback import aside, collecting_warnings
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Then
from workbench.gui.shell.estimate_subject import ask_subject, lacks_positions
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.preferences import remember_path
from workbench.io.dicom import series as dicom
from workbench.io.files.access import main_parts
from workbench.io.files.archives import is_packed
from workbench.io.files.sets import opened_as
from workbench.io.files.study_folders import DATABASE
from workbench.io.vendors.bti import NEEDS_CONFIG
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.patient.headers import header_of
from workbench.study.patient.register import OtherPatientError
from workbench.study.storage.connection import is_study
from workbench.study.storage.packing import unpacked_name

_NEW, _SAME, _GROUP = "Start a new study", "It is the same patient", "Add to a group"
_PREVIEWED_BYTES = 1 << 27


def open_paths(desk: Desk, paths: Sequence[Path]) -> None:
    """Open files one after another, so that each can be asked about or refused by itself."""
    if paths:
        open_path(desk, paths[0], afterwards=partial(open_paths, desk, paths[1:]))


def open_path(
    desk: Desk,
    path: Path,
    then: Then | None = None,
    afterwards: Callable[[], object] = lambda: None,
    **options: Any,
) -> None:
    """Open a study, packed or not, or add a file to the open one. A first file starts a new study.

    `then` gets the file's item, which is otherwise revealed. `afterwards` is called even if the
    file was refused. `options` are those of the step that reads files.
    """
    folder = path.parent if path.name == DATABASE else path
    if is_study(folder):
        desk.open_study(folder)
        afterwards()
        return
    if is_packed(path):
        _unpack(desk, path, afterwards)
        return
    is_first = desk.study is None
    if is_first:
        desk.create(places.new_study_folder(path.name.partition(".")[0] or "Study"))
    again = partial(open_path, desk, path, then, afterwards, **options)

    def opened(item: Item | OtherPatientError) -> None:
        if isinstance(item, OtherPatientError):
            _ask_whose(desk, item.finding, again, afterwards)
            return
        remember_path(path)
        if is_first:
            desk.say_where_saved()
        patient = desk.resolver.patient
        if then or not (patient.visits and item in patient.empty_rooms):  # The run stays in view.
            (then or desk.reveal)(item)
        if item.holds(api.Recording):
            desk.list_events(item)
        elif not then and lacks_positions(desk, item):
            ask_subject(desk, item)
        afterwards()

    def failed(text: str) -> None:
        if is_first:
            _discard_unused_study(desk)
        if NEEDS_CONFIG in text and (files := _ask_for_4d_files(desk, path)):
            again(**files)
        elif "series" in options:
            afterwards()
            desk.complain(text)
        else:
            desk.worker.submit(
                "Look for DICOM series", partial(_series_in, path), partial(ask_series, text)
            )

    def ask_series(failure: str, series: dict[str, str]) -> None:
        if len(series) > 1 and (
            name := dialogs.ask_choice(None, "DICOM", "The T1 series:", series)
        ):
            again(series=name)
            return
        afterwards()
        if len(series) < 2:
            desk.complain(failure)

    desk.edit(f"Open {path.name}", partial(_read, desk, path, options), opened, failed)


def _ask_for_4d_files(desk: Desk, path: Path) -> dict[str, Path]:
    window = desk.parent()
    if not isinstance(window, QWidget):
        return {}
    if not (config := dialogs.ask_file(window, f"The config file of the 4D run {path.name}")):
        return {}
    shape = dialogs.ask_file(window, "Its head shape (hs_file); cancel if there is none")
    return {"config": config} | ({"head_shape": shape} if shape else {})


def _ask_whose(
    desk: Desk, finding: str, again: Callable[..., None], afterwards: Callable[[], object]
) -> None:
    window = desk.parent()
    parent = window if isinstance(window, QWidget) else None
    question = f"{finding}\n\nA study is of one patient. What shall be done with the file?"
    answer = dialogs.ask_among(parent, "Another patient", question, [_NEW, _SAME, _GROUP])
    if answer == _NEW:
        desk.close_study()
        again()
    elif answer:
        again(patient="same" if answer == _SAME else "other")
    else:
        desk.message.emit("info", f"{finding} It was not opened.")
        afterwards()


def _unpack(desk: Desk, archive: Path, afterwards: Callable[[], object]) -> None:
    """Among the user's studies: the archive may lie on a stick or in a mail folder."""

    def unpack() -> Path:
        return api.unpack_study(archive, places.new_study_folder(unpacked_name(archive)))

    def unpacked(folder: Path) -> None:
        desk.open_study(folder)
        desk.say_where_saved()
        afterwards()

    desk.worker.submit(f"Unpack {archive.name}", unpack, unpacked, desk.complain)


def _preview(desk: Desk, path: Path, edit: Edit) -> None:
    """A study digests all of a file before it takes it, which the first page must not wait for."""
    with (
        suppress(api.WorkbenchError, OSError),
        aside(),
        collecting_warnings(),
    ):  # Opening says it again.
        if sum(each.stat().st_size for each in main_parts(opened_as(path))) > _PREVIEWED_BYTES:
            content = api.read(path)
            is_own = not edit.resolver.register.objection(header_of(content, path.name))
            if isinstance(content, api.Recording) and is_own:
                desk.preview(edit, path, content)


def _read(desk: Desk, path: Path, options: dict[str, Any], edit: Edit) -> Item | OtherPatientError:
    if not options:
        _preview(desk, path, edit)
    try:
        item = edit.run(api.read, path, **options)
    except OtherPatientError as error:
        return error
    content = edit.result(item)
    if isinstance(content, api.Averages) and all(
        each.baseline is None and each.start < 0 < each.times[-1] for each in content.conditions
    ):
        edit.run(api.set_baseline, item)
    return item


def _series_in(path: Path) -> dict[str, str]:
    with suppress(api.WorkbenchError):
        return dicom.list_series(path)
    return {}


def _discard_unused_study(desk: Desk) -> None:
    if desk.study and not desk.study.history and not desk.worker.jobs:
        folder = desk.study.folder
        desk.close_study()
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()  # Only if it is empty.
