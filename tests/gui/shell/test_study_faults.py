"""The window names each fault of its study with the way out, and goes on working."""

import shutil

import pytest

from tests.support import faults
from workbench import api


@pytest.fixture
def folder(tmp_path, simulated_raw):
    with api.Study.create(tmp_path / "a.study") as study:
        study.run(api.average, shutil.copy(simulated_raw, tmp_path / "a_raw.fif"), "1")
    return study.folder


@pytest.mark.slow
def test_a_second_window_reads_until_the_first_lets_go(user, folder):
    notice = user.window.menus.storage.notice
    with api.Study.open(folder) as first:
        user.open(folder)
        assert "open in another window" in notice.text and "read-only" in user.window.windowTitle()
        user.press("Ctrl+Z")
        assert "Close it there" in user.window.error.text and len(user.desk.graph) == 2
        first.rename(first.graph[2], "Changed there")
    user.click(notice.button)
    assert not notice.isVisible() and user.desk.graph[2].label == "Changed there"
    user.press("Ctrl+Z")
    assert user.desk.graph[2].label != "Changed there"


def test_damage_is_marked_and_a_damaged_history_goes_on_in_a_copy(user, answer, folder, tmp_path):
    with api.Study.open(folder) as study:
        expected = study.result(study.graph[2]).condition().data
        study.rename(study.graph[2], "Spoilt")
    database = folder / "study.sqlite"
    database.write_bytes(database.read_bytes().replace(b'"Spoilt"', b'"Spoilx"'))
    for array in (folder / "arrays").iterdir():
        array.write_bytes(b"?")
    user.open(folder)
    notice = user.window.menus.storage.notice
    assert "history is damaged" in notice.text
    answer(tmp_path / "copy.study")
    user.click(notice.button)
    user.workspace("Average")
    assert "damaged" in user.window.workspace.explanation.text() and not notice.isVisible()
    assert user.window.tree.nodes[2].text(0).startswith("Stale")
    user.click(user.window.workspace.next_button)
    assert user.panel.isVisible() and (user.desk.evoked.data == expected).all()


@faults.on_unix
@pytest.mark.slow
def test_a_full_disk_and_a_changed_recording_leave_the_window_working(user, folder):
    user.open(folder)
    with faults.files_limited_to(0):
        user.press("Ctrl+Z")
        user.desk.save_view()
        user.desk.save_view()
    assert "Free some space" in user.window.error.text and len(user.desk.graph) == 2
    assert sum("Free some space" in each for each in user.messages) <= 2
    user.workspace("Browse")
    path, notice = folder.parent / "a_raw.fif", user.window.menus.storage.notice
    content = path.read_bytes()
    path.write_bytes(content[:-5000] + b"????" + content[-4996:])
    user.desk.command("Average", lambda study: study.revise(study.graph[2], event="2"))
    user.wait()
    assert "a_raw.fif has changed" in user.window.error.text
    assert "Changed since read: a_raw.fif" in notice.text and notice.button.text() == "Relink…"
    path.write_bytes(content)
    user.desk.command("Average", lambda study: study.revise(study.graph[2], event="2"))
    user.wait()
    assert user.desk.evoked.trials == 9 and not notice.isVisible()


@pytest.mark.slow
def test_a_result_of_older_code_says_so(user, folder, monkeypatch):
    monkeypatch.setattr(api.average, "version", api.average.version + 1)
    user.open(folder)
    user.workspace("Average")
    notice = user.window.workspace.notice
    assert "another version" in notice.text and "another version" in user.window.tree.nodes[
        2
    ].toolTip(0)
    user.click(notice.button)
    assert (
        "another version" not in notice.text and user.desk.graph[2].version == api.average.version
    )
