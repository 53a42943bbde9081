import shutil

import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent

from tests.support import release_1
from tests.support.window import LEFT, PLAIN
from workbench import api, places
from workbench.gui.history.window import HistoryWindow
from workbench.gui.shell.storage.dialogs import DiskUseDialog, RelinkDialog
from workbench.gui.toolkit import dialogs


@pytest.fixture
def folder(tmp_path, simulated_raw):
    (tmp_path / "work").mkdir()
    with api.Study.create(tmp_path / "work" / "a.study") as study:
        path = shutil.copy(simulated_raw, tmp_path / "work" / "a_raw.fif")
        study.run(api.fit_dipole, study.run(api.average, path, "1"), 100)
    return study.folder


def file_menu(user, title):
    user.pick(user.window.menuBar().actions()[0].menu(), title)


@pytest.mark.slow
def test_a_packed_study_is_opened_by_dropping_it(user, answer, folder, tmp_path):
    user.open(folder)
    answer(archive := tmp_path / "sent.zip")
    file_menu(user, "Pac&k")
    assert "not de-identified" in user.messages[-1]
    user.press("Ctrl+W")
    shutil.rmtree(folder.parent)
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(archive)])
    user.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, dropped, LEFT, PLAIN))
    user.wait()
    assert user.desk.study.folder == places.studies_folder() / "sent.study"
    assert len(user.desk.graph) == 3 and not any(map(user.desk.is_stale, user.desk.graph))
    assert user.desk.current(api.Recording).read(0, 9).any()
    assert not user.window.menus.storage.notice.isVisible()


def test_relinking_is_offered_and_the_recording_shows_again(user, answer, folder, tmp_path):
    user.open(folder)
    panel = user.workspace("Browse")
    drawn = user.pixels(panel)
    user.press("Ctrl+W")
    (folder.parent / "a_raw.fif").rename(tmp_path / "b_raw.fif")
    user.open(folder)
    notice = user.window.menus.storage.notice
    assert "Not found: a_raw.fif" in notice.text
    user.click(notice.button)
    dialog = user.window.findChild(RelinkDialog)
    assert dialog.table.rows[0][:2] == ("a_raw.fif", "missing")
    answer(folder / "study.sqlite", tmp_path)
    user.click(dialog.choose)
    assert "does not have the content of a_raw.fif" in dialog.error.text
    user.click(dialog.search)
    assert dialog.table.rows[0][:2] == ("b_raw.fif", "present") and not notice.isVisible()
    dialog.close()
    again = user.pixels(user.panel)
    assert again.shape == drawn.shape and (again == drawn).mean() > 0.99


def test_cleared_results_show_as_stale_until_recomputed(user, folder, monkeypatch):
    monkeypatch.setattr(dialogs, "confirm", lambda *_: True)
    user.open(folder)
    position = user.desk.current(api.Dipoles).position
    file_menu(user, "Disk")
    dialog = user.window.findChild(DiskUseDialog)
    assert not dialog.chosen.isEnabled() and not dialog.ways["unused"].isEnabled()
    user.click(dialog.ways["all"])
    assert dialog.outcome.text().startswith("Freed")
    assert [user.desk.is_stale(each) for each in user.desk.graph] == [False, True, False]
    user.click_row(dialog.table, [each[2] for each in dialog.table.rows].index("Can be recomputed"))
    user.click(dialog.chosen)
    assert [each[2].startswith("Cleared") for each in dialog.table.rows].count(True) == 2
    dialog.close()
    assert [user.desk.is_stale(each) for each in user.desk.graph] == [False, True, True]
    user.workspace("Average")
    user.click(user.window.workspace.next_button)
    assert [user.desk.is_stale(each) for each in user.desk.graph] == [False, False, True]
    user.workspace("Dipoles")
    assert "cleared" in user.window.workspace.notice.text
    user.click(user.window.workspace.notice.button)
    assert not any(map(user.desk.is_stale, user.desk.graph))
    assert (user.desk.current(api.Dipoles).position == position).all()


def test_a_study_of_release_1_shows_at_once_and_is_digested_behind(user, tmp_path):
    folder = release_1.unzipped(tmp_path) / "one.study"
    user.desk.open_study(folder)
    assert "xxh3" not in user.desk.graph[1].fingerprints[0] and release_1.format_of(folder) == 2
    user.wait()
    assert "xxh3" in user.desk.graph[1].fingerprints[0]
    release_1.assert_whole(user.desk.study)
    user.press("Ctrl+Shift+H")
    history = user.window.findChild(HistoryWindow)
    user.click(history.graph, history.graph.centre(user.desk.graph[3]))
    assert history.inspector.versions.text() == "Versions not recorded"
    user.desk.command("Events", lambda study: study.revise(study.graph[3], mask=1))
    user.wait()
    assert f"MEG Workbench\u00a0{api.__version__}; Python" in history.inspector.versions.text()
