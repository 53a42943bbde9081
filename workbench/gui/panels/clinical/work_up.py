"""Starting the epilepsy work-up on the open study's runs."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFormLayout, QListWidget, QListWidgetItem, QWidget

from workbench import api, places
from workbench.core.errors import listing
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.path_box import PathBox
from workbench.gui.toolkit.widgets import Notice, button, column, label, row
from workbench.io.formats import looks_like_an_mri

TITLE = "Epilepsy work-up"
_WHAT = (
    "Each ticked run is cleaned and searched for spikes, which are then fitted and clustered for "
    "your review. Nothing is accepted. If you cancel, the next work-up goes on from there."
)


class WorkUpDialog(QDialog):
    """Lists the runs of the visit in view, and takes further files."""

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self._desk, self._offered = desk, list[api.Item | Path]()
        self.setWindowTitle(TITLE)
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.runs, self.error, grid = QListWidget(), Notice("error"), QFormLayout()
        self.runs.setAccessibleName("Runs")
        self.runs.itemChanged.connect(lambda: self.error.say(""))
        anatomy = desk.resolver.anatomy
        usual = anatomy.label if anatomy else "none: the template head"
        self.mri = PathBox("MRI", dialogs.MEG_FILES, folders=True, hint=usual)
        self.calibration = PathBox("Fine calibration", hint="the recording's own, if it has one")
        self.cross_talk = PathBox("Cross-talk", hint="the recording's own, if it has one")
        for box in (self.mri, self.calibration, self.cross_talk):
            grid.addRow(box.box.accessibleName(), box)
        self.add_button = button("Add files…", self._add_files)
        self.folder_button = button("Add a CTF folder…", self._add_folder)
        self.start_button = button("Start", self._start, primary=True)
        self.start_button.setDefault(True)
        adding = row(self.add_button, self.folder_button, None)
        ending = row(None, button("Cancel", self.reject), self.start_button)
        parts = label(_WHAT, "muted", wrap=True), self.runs, adding, grid, self.error, ending
        self.setLayout(column(*parts, margin=10, gap=8))
        self.resize(560, 420)
        self._list_runs()

    def _list_runs(self) -> None:
        """Unticked are those of other visits, and task runs that the list has done without."""
        desk = self._desk
        in_view = desk.context.visit if desk.context else None
        runs = [e for visit in desk.resolver.patient.visits for e in visit.runs]
        runs = [each for each in runs if each.holds(api.Recording) and each.key]
        listed = [each for each in runs if desk.resolver.context(each).spikes]
        for run in runs:
            is_own = not in_view or run in in_view.runs or not desk.resolver.header(run).points
            events = desk.resolver.context(run).events
            is_task = listed and run not in listed and events and desk.resolver.fact(events, len, 0)
            self._offer(run, run.label, bool(is_own and not is_task))

    def _offer(self, run: api.Item | Path, text: str, is_ticked: bool = True) -> None:
        entry = QListWidgetItem(text, self.runs)
        entry.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
        self._offered.append(run)

    def _add_files(self) -> None:
        self._add(dialogs.ask_files(self, "The visit's runs", dialogs.MEG_FILES))

    def _add_folder(self) -> None:
        if path := dialogs.ask_folder(self, "A run's folder"):
            self._add([path])

    def _add(self, paths: Sequence[Path]) -> None:
        """An MRI among the files is no run. It goes to its own field, if it is the only one."""
        scans = [each for each in paths if looks_like_an_mri(each)]
        for path in paths:
            if path not in scans and path not in self._offered:
                self._offer(path, path.name)
        if len(scans) == 1 and not (self.mri.path or self._desk.resolver.anatomy):
            self.mri.set(scans[0])
        unused = listing([each.name for each in scans if each != self.mri.path], 3)
        self.error.say(unused and f"An MRI is no run: {unused}. Choose the T1 under MRI.")

    def _start(self) -> None:
        desk, mri = self._desk, self.mri.path
        states = (self.runs.item(k).checkState() for k in range(self.runs.count()))
        runs = [e for e, s in zip(self._offered, states, strict=True) if s == Qt.CheckState.Checked]
        if not runs:
            self.error.say("Tick at least one run, or add files.")
            return
        if desk.study is None:
            desk.create(places.new_study_folder(TITLE))
            desk.say_where_saved()
        files = {"calibration": self.calibration.path, "cross_talk": self.cross_talk.path}

        def work(study: api.Study) -> api.WorkUp:
            # The desk makes the cortex in the background, as after any segmentation.
            return api.work_up(runs, study, mri, cortex=False, **files)

        def show(done: api.WorkUp) -> None:
            desk.reveal(done.spikes)
            for paragraph in done.summary.split("\n\n"):
                desk.message.emit("info", paragraph)

        desk.command(TITLE, work, show)
        self.accept()


def ask_work_up(parent: QWidget, desk: Desk) -> None:
    """Show the dialog once the changes that are on their way have been made."""
    if desk.study:
        desk.command(TITLE, lambda _: None, lambda _: WorkUpDialog(parent, desk).show())
    else:
        WorkUpDialog(parent, desk).show()
