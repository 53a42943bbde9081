"""Bringing files and studies onto the desk."""

import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from workbench import api, places
from workbench.gui import dialogs
from workbench.gui.desk import Desk
from workbench.gui.preferences import remember_path
from workbench.gui.workers import Then
from workbench.io import dicom
from workbench.io.archives import is_packed
from workbench.io.study_folders import DATABASE
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.packing import unpacked_name
from workbench.study.store import is_study


def open_path(desk: Desk, path: Path, then: Then | None = None, **options: Any) -> None:
    """Open a study, packed or not, or add a file to the open one. A first file starts a new study.

    `then` gets the file's item, which is otherwise revealed. `options` are those of the step that
    reads files.
    """
    folder = path.parent if path.name == DATABASE else path
    if is_study(folder):
        desk.open_study(folder)
        return
    if is_packed(path):
        _unpack(desk, path)
        return
    is_first = desk.study is None
    if is_first:
        desk.create(places.new_study_folder(path.name.partition(".")[0] or "Study"))

    def opened(item: Item) -> None:
        remember_path(path)
        if is_first:
            desk.say_where_saved()
        (then or desk.reveal)(item)
        # Scanning the triggers of a long recording must not hold up its first page.
        if item.holds(api.Recording) and len(desk.result(item).sensors.of_kind("stim")):
            desk.command(api.find_events.title, lambda study: study.run(api.find_events, item))

    def failed(text: str) -> None:
        if is_first:
            _discard_unused_study(desk)
        if "series" in options:
            desk.complain(text)
        else:
            desk.worker.submit(
                "Look for DICOM series", partial(_series_in, path), partial(ask_series, text)
            )

    def ask_series(failure: str, series: dict[str, str]) -> None:
        if len(series) < 2:
            desk.complain(failure)
        elif name := dialogs.ask_choice(None, "DICOM", "The T1 series:", series):
            open_path(desk, path, then, series=name)

    desk.edit(f"Open {path.name}", partial(_read, path, options), opened, failed)


def _unpack(desk: Desk, archive: Path) -> None:
    """Among the user's studies: the archive may lie on a stick or in a mail folder."""

    def unpack() -> Path:
        return api.unpack_study(archive, places.new_study_folder(unpacked_name(archive)))

    def unpacked(folder: Path) -> None:
        desk.open_study(folder)
        desk.say_where_saved()

    desk.worker.submit(f"Unpack {archive.name}", unpack, unpacked, desk.complain)


def _read(path: Path, options: dict[str, Any], edit: Edit) -> Item:
    item = edit.run(api.read, path, **options)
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
