"""The File menu's care for a study on disk, and the notice that it is read-only or lacks files."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.errors import listing
from workbench.core.feedback import collecting_warnings
from workbench.core.messages import rank_of
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.shell import sharing
from workbench.gui.shell.storage.dialogs import DiskUseDialog, RelinkDialog
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.banners import Banner
from workbench.gui.toolkit.widgets import action, allow
from workbench.io.files.access import stamp
from workbench.io.files.archives import ENDING
from workbench.study.storage.connection import PASSING, unchangeable
from workbench.study.storage.disk_use import size_text
from workbench.study.storage.links import links_of
from workbench.study.storage.migration import digest_ahead, migrate
from workbench.study.study import maintaining, store_of


class Storage(QObject):
    def __init__(self, window: QWidget, desk: Desk) -> None:
        super().__init__(window)
        self._window, self._desk = window, desk
        self._worker = Worker(self, "files")
        self._digester = Worker(self, "digests")
        self._migrating: api.Study | None = None
        self._checked: object = None
        self._lost = ""
        self.notice = Banner(lines=2)
        self.actions = [
            action(window, "Pac&k the study…", self._pack, (), "package-variant-closed"),
            action(window, "Re&link files…", self._relink, (), "link-variant"),
            action(window, "Disk &use…", self._show_disk_use, (), "harddisk"),
        ]
        desk.changed.connect(self._refresh)
        desk.message.connect(self._look_after_error)
        self._refresh()

    def _refresh(self) -> None:
        study = self._desk.study
        for each in self.actions:
            allow(each, study is not None, "No study is open.")
        if study is not self._migrating:
            self._migrating = study
            self._digester.forget()
            if study:
                self._digester.submit("", partial(digest_ahead, store_of(study)), self._migrate)
        if study:
            self._show_notice()
            self._worker.replace(partial(_lost_files, study, self._checked), self._show_lost)
        else:
            self._worker.forget()
            self._checked, self._lost = None, ""
            self.notice.say("")

    def _migrate(self, is_due: bool) -> None:
        """A study of format 1 was opened without waiting for the digests, which are now taken."""
        if is_due and self._desk.study is self._migrating:
            self._desk.command("Note the files' fingerprints", _finish_migration)

    def _look_after_error(self, level: str, _text: str) -> None:
        if level == "error":  # A split part or a companion may have gone, which no stamp shows.
            self._checked = None
            self._refresh()

    def _show_lost(self, found: tuple[object, list[api.StudyFile]] | None) -> None:
        if found:
            self._checked, lost = found
            parts = [
                f"{title}: {listing(names, 3)}."
                for state, title in [("missing", "Not found"), ("changed", "Changed since read")]
                if (names := dict.fromkeys(each.path.name for each in lost if each.state == state))
            ]
            self._lost = " ".join([*parts, "The stored results remain."]) if lost else ""
            self._show_notice()

    def _show_notice(self) -> None:
        study = self._desk.study
        if not (study and study.read_only):
            self.notice.say(self._lost, "Relink…", self._relink)
            return
        text = f"{unchangeable(study.read_only)} {self._lost}".strip()
        if study.read_only in PASSING:
            self.notice.say(text, "Open again", partial(self._desk.open_study, study.folder))
        else:
            self.notice.say(text, "Save a copy…", self.save_as)

    def save_as(self) -> None:
        desk = self._desk
        if folder := dialogs.ask_output(self._window, "Save the study as", "Study", [".study"]):
            desk.save_view()
            desk.command("Copy the study", partial(_copy, folder), partial(self._open_copy, folder))

    def _open_copy(self, folder: Path, warnings: list[str]) -> None:
        self._desk.open_study(folder)
        for text in warnings:  # Only now, since opening clears the messages.
            self._desk.message.emit(rank_of(text), text)

    def _relink(self) -> None:
        RelinkDialog(self._window, self._desk).show()

    def _show_disk_use(self) -> None:
        DiskUseDialog(self._window, self._desk).show()

    def _pack(self) -> None:
        self._desk.command("Check the files", api.study_files, self._ask_archive)

    def _ask_archive(self, files: list[api.StudyFile]) -> None:
        desk, title = self._desk, "Pack the study"
        lost = [each.path.name for each in files if each.in_use and each.state != "present"]
        question = f"Missing or changed: {listing(lost)}. Pack the study without?"
        if not desk.study or (lost and not dialogs.confirm(self._window, title, question)):
            return
        endings = [ENDING, ".zip"]
        if path := sharing.ask_output(
            self._window, desk, title, desk.study.folder.stem, endings, False
        ):
            desk.save_view()
            pack = partial(api.pack_study, path=path, skip_missing=bool(lost), overwrite=True)
            desk.command(title, pack, self._say_packed)

    def _say_packed(self, path: Path) -> None:
        size = size_text(path.stat().st_size)
        self._desk.message.emit("info", f"Wrote {path} ({size}). It is not de-identified.")


def _lost_files(study: api.Study, checked: object) -> tuple[Any, list[api.StudyFile]] | None:
    """None if no file was touched since `checked`, which spares reading them."""
    stamps = {link: stamp(link[0]) for item in study.graph for link in links_of(item)}
    if stamps == checked:
        return None
    files = api.study_files(study)
    return stamps, [each for each in files if each.in_use and each.state != "present"]


def _finish_migration(study: api.Study) -> None:
    with maintaining(study) as store:
        migrate(store)


def _copy(folder: Path, study: api.Study) -> list[str]:
    with collecting_warnings() as warnings:
        study.copy_to(folder)
    return warnings
