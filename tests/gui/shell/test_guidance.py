"""Finding one's way: "What next?", the search box, the menus, and whole names in the tree."""

import threading

import mne
import numpy as np
import pytest
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QHelpEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu, QToolTip

from tests.support.eeg_files import write_clinic_edf
from tests.support.simulate import saved
from tests.support.spike_visit import marks_of, raw_of
from workbench import api
from workbench.gui.panels.browse.cleaning import ChainProposal
from workbench.gui.shell.search import WINDOW_SYNONYMS
from workbench.gui.toolkit.widgets import Choice
from workbench.steps.cleaning import chain
from workbench.study.steps.menus import STEP_MENUS, commands_in


def offers(user):
    return [each.text() for each in user.window.what_next.buttons if each.isVisible()]


def take(user, words):
    buttons = user.window.what_next.buttons
    user.click(next(each for each in buttons if each.isVisible() and words in each.text()))
    assert not user.window.error.text


def stages(user):
    return {title.text(): text.text() for _, title, text in user.window.what_next.rows}


def search(user, text):
    box = user.window.menus.search
    user.press("Ctrl+K")
    assert box.hasFocus()
    QTest.keyClicks(box, text)
    assert box.popup.isVisible()
    return box


def test_the_offers_lead_from_no_study_to_an_accepted_dipole(user, answer, clinic, monkeypatch):
    threads, standing = set(), api.standing
    monkeypatch.setattr(
        api, "standing", lambda study: threads.add(threading.current_thread()) or standing(study)
    )
    assert offers(user) == ["Open a recording"]
    answer(clinic.runs[0])
    take(user, "Open a recording")
    assert offers(user) == ["Clean the recording", "or average the trials", "or map a function"]
    assert user.window.tree.height() > 450
    take(user, "average the trials")
    assert user.window.workspace.kind.title == "Average" and user.desk.item(api.Averages)
    take(user, "Fit a dipole")
    assert user.window.workspace.kind.title == "Dipoles"
    user.fit_as_xfit()
    user.click(user.form.run_button)
    user.workspace("Browse")
    take(user, "Review 1 dipole")
    user.press("A")
    assert stages(user)["Findings"] == "1 accepted"
    assert offers(user) == ["Open the MRI", "or use the template head"]
    assert threads and threading.main_thread() not in threads
    user.click(user.window.what_next.fold)
    assert offers(user) == ["Open the MRI"] and not user.window.what_next.stages.isVisible()
    user.press("Ctrl+W")
    assert offers(user) == ["Open a recording"]


@pytest.mark.slow
def test_the_other_offers_start_their_work(user, answer, clinic, tmp_path):
    user.open(clinic.runs[0])
    user.workspace("Report")
    take(user, "Clean")
    user.click(user.window.findChild(ChainProposal).go)
    assert "SSS" in stages(user)["Cleaning"]
    take(user, "Average")
    user.open(clinic.subject)
    take(user, "Coregister")
    assert stages(user)["Coregistration"] == "On the MRI"
    user.desk.adjust(api.Recording, api.mark_bad, lambda _: {"bad": ["MEG0113"]})
    user.wait()
    take(user, "Recompute")
    assert not user.desk.graph.stale
    user.press("Ctrl+W")
    user.open(saved(raw_of(0), tmp_path / "rest_raw.fif"))
    run = user.desk.item(api.Recording)
    user.desk.command("Mark", lambda study: study.run(api.mark_spikes, run, marks_of(0), False))
    user.wait()
    take(user, "candidates")
    user.press(*["Y"] * len(marks_of(0)))
    user.workspace("Browse")
    take(user, "Fit and cluster")
    user.workspace("Browse")
    take(user, "Review")
    assert user.panel.tabs.tabText(user.panel.tabs.currentIndex()) == "Clusters"
    user.pick(user.panel.clusters.verdict_button.menu(), "Accept")
    take(user, "the report")
    assert user.window.workspace.kind.title == "Report" and user.panel.preview.isVisible()


def test_cleaning_is_not_offered_again_if_there_is_nothing_to_clean(user, clinic, monkeypatch):
    monkeypatch.setattr(chain, "proposed_cleaning", lambda _: [])
    user.open(clinic.runs[0])
    take(user, "Clean")
    assert offers(user) == ["Average the trials", "or map a function"]
    is_over = threading.Event()
    user.desk.cortex.worker.submit("Make cortex", lambda: is_over.wait(10), lambda _: None)
    assert user.window.what_next.at_rest.text() == "The cortex is being made."
    is_over.set()


@pytest.mark.slow
def test_the_offers_of_images_rest_and_heads_start_their_work(user, answer, clinic, tmp_path):
    user.open(clinic.runs[0])
    user.desk.command("Remove", lambda s: [s.remove(e) for e in s.graph.holding(api.Events)])
    user.wait()
    take(user, "Find the events")
    assert user.desk.graph.holding(api.Events)
    take(user, "map a function")
    assert user.form.step is api.map_function
    take(user, "average the trials")
    take(user, "source image")
    assert user.window.workspace.kind.title == "Sources" and user.desk.item(api.SourceEstimate)

    for offer, head in (("template head", "emplate"), ("Open the MRI", "On the MRI")):
        user.press("Ctrl+W")
        user.open(clinic.runs[0])
        take(user, "average the trials")
        take(user, "Fit a dipole")
        user.fit_as_xfit()
        user.click(user.form.run_button)
        take(user, "Review 1 dipole")
        user.press("A")
        if "MRI" in offer:
            answer(clinic.subject)
        take(user, offer)
        assert user.window.workspace.kind.title == "Anatomy"
        assert head in stages(user)["Coregistration"]

    user.press("Ctrl+W")
    info = raw_of(0).info
    noise = np.random.default_rng(0).normal(0, 1e-13, (info["nchan"], round(30 * info["sfreq"])))
    user.open(saved(mne.io.RawArray(noise, info, verbose="error"), tmp_path / "rest_raw.fif"))
    take(user, "spectra at rest")
    assert "region-spectra" in [each.step for each in user.desk.graph]

    user.press("Ctrl+W")
    info = mne.create_info([f"E{k}" for k in range(32)], 250, "eeg")
    values = np.random.default_rng(0).normal(0, 1e-6, (32, 100))
    mne.EvokedArray(values, info, -0.1, nave=40).save(tmp_path / "cap-ave.fif")
    user.open(tmp_path / "cap-ave.fif")
    take(user, "Place the electrodes")
    assert user.form.step is api.place_electrodes


@pytest.mark.slow
def test_the_tree_dismisses_a_file_that_was_left_out(user, tmp_path):
    run, wrong = write_clinic_edf(tmp_path / "1.edf", 8, seed=1), tmp_path / "letter.edf"
    wrong.write_text("Dear colleague")
    with api.collecting_warnings():
        done = api.work_up([run, wrong], tmp_path / "a.study")
    user.open(done.folder)
    tree = user.window.tree
    assert "letter.edf" in user.window.workspace.notice.text + tree.nodes[
        done.spikes.number
    ].toolTip(0)
    tree.setCurrentItem(tree.nodes[done.spikes.number])
    tree.customContextMenuRequested.emit(QPoint(5, 5))
    menu = QApplication.activePopupWidget()
    user.pick(menu, "Dismiss the warning about letter.edf")
    user.wait()
    assert not api.left_out_runs(user.desk.study)
    assert "letter.edf" not in user.window.workspace.notice.text + tree.nodes[
        done.spikes.number
    ].toolTip(0)


def test_a_choice_that_is_cut_short_tells_its_title(qtbot):
    box = Choice("The noise").offer([("From the scatter of the <trials>", 1)])
    qtbot.addWidget(box)
    box.setFixedWidth(90)
    box.show()
    QApplication.sendEvent(box, QHelpEvent(QEvent.Type.ToolTip, QPoint(), box.pos()))
    assert "of the &lt;trials&gt;" in QToolTip.text() and "The noise" in QToolTip.text()
    QToolTip.hideText()


def test_the_search_box_starts_what_it_finds_and_says_why_it_cannot(user):
    box = search(user, "maxfiltr")
    assert [(each.action.objectName(), each.place) for each in box.found[:1]] == [("sss", "Clean")]
    QTest.keyClick(box.popup, Qt.Key.Key_Return)
    assert user.form.step is api.sss
    assert not (box.text() or box.hasFocus() or box.popup.isVisible())

    search(user, "export picture")
    assert (box.found[0].title, box.found[0].place) == ("Export a figure", "File   Ctrl+Shift+E")
    assert box.remark(box.found[0]) == "No study is open."
    QTest.keyClick(box.popup, Qt.Key.Key_Return)
    assert box.popup.isVisible() and not user.window.error.text
    QTest.keyClick(box.popup, Qt.Key.Key_Escape)
    assert not (box.text() or QApplication.activePopupWidget())

    search(user, "beamformer")
    assert box.found[0].place == "Plugins > Beamformers"
    QTest.keyClick(box.popup, Qt.Key.Key_Escape)
    search(user, "topomap")
    row = [each.title for each in box.found].index("Field maps")
    user.click_row(box.popup, row)
    assert user.window.workspace.kind.title == "Field maps"

    assert WINDOW_SYNONYMS.keys() <= {each.title for each in box.commands}
    disabled = [each for each in box.commands if not each.action.isEnabled()]
    assert disabled and [each.title for each in disabled if not box.remark(each)] == []


def names_in(menu):
    inner = (names_in(e.menu()) if e.menu() else [e.objectName()] for e in menu.actions())
    return [name for names in inner for name in names if name]


def test_the_menus_have_the_declared_order_and_fit_a_laptop(user):
    bar = user.window.menuBar()
    without_entry = {"annotations", "report-notes", "navigator-images"}
    for top in bar.actions():
        assert bar.actionGeometry(top).right() < user.window.menus.tools.x()
        top.menu().aboutToShow.emit()
        for menu in (top.menu(), *top.menu().findChildren(QMenu)):
            assert menu.sizeHint().height() < 640, top.text()
        if top.text() in STEP_MENUS:
            wanted = [each for each in commands_in(top.text()) if each not in without_entry]
            assert names_in(top.menu()) == wanted


def test_a_long_name_in_the_tree_takes_the_lines_that_it_needs(user, simulated_raw, answer):
    user.open(simulated_raw)
    tree, run = user.window.tree, user.desk.item(api.Recording)
    name = "sub-01_ses-preoperative_task-somatosensory_run-01_proc-tsss_meg.fif"
    user.desk.command("Rename", lambda study: study.rename(run, name))
    user.wait()
    metrics, area = tree.fontMetrics(), tree.visualItemRect(tree.nodes[run.number])
    lines = area.height() // metrics.height()
    assert 3 <= lines <= 5 and lines * area.width() > metrics.horizontalAdvance(name)
    assert tree.nodes[run.number].text(0) == name
