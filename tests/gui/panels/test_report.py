import pydicom
import pytest
from PIL import Image
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QWidget

from tests.support.reports import SPHERE, Page, fitted_study, planted_recording, text_of
from tests.support.window import where
from workbench import api
from workbench.core.data.reports import WRITTEN
from workbench.gui.panels.clinical.navigator import NavigatorDialog
from workbench.gui.shell.sharing import KeptTextDialog
from workbench.gui.toolkit import dialogs
from workbench.gui.views.export import HEAD_POINT, T1_TITLE, Exporter


@pytest.fixture
def panel(user, tmp_path):
    fitted_study(tmp_path / "a.study", planted_recording(tmp_path)).close()
    user.open(tmp_path / "a.study")
    return user.workspace("Report")


def saved(user, answer, path):
    answer(path)
    user.click(user.panel.save)
    return text_of(path)


def tick(user, panel, start):
    results = panel.choices.results
    user.tab(panel.choices.tabs.tabBar(), "In the report")
    [line] = results.findItems(start, Qt.MatchFlag.MatchStartsWith)
    results.setFocus()
    results.setCurrentItem(line)
    QTest.keyClick(results, Qt.Key.Key_Space)
    user.wait()


@pytest.mark.slow
def test_the_preview_follows_text_template_and_switch(user, panel, answer, tmp_path):

    plain = list(panel.preview.pages)
    assert len(plain) >= 3 and len(where(user.pixels(panel.preview), "blue")) > 300
    user.type(panel.choices.texts["text"].viewport(), "")
    QTest.keyClicks(panel.choices.texts["text"], "A <b>clear</b> response")
    user.click(panel.choices.apply)
    assert panel.preview.pages[0] != plain[0]
    assert "A <b>clear</b> response" in saved(user, answer, tmp_path / "a.pdf")
    user.desk.undo()
    user.wait()
    assert panel.choices.texts["text"].toPlainText() == "" and panel.preview.pages == plain

    Image.new("RGB", (200, 100), "red").save(tmp_path / "logo.png")
    answer(tmp_path / "logo.png")
    user.pick(panel.template.menu(), "Logo")
    assert len(where(user.pixels(panel.preview), "red")) > 3000

    assert "Zarbeth" in saved(user, answer, tmp_path / "b.html")
    user.click(panel.deidentify, (8, panel.deidentify.height() / 2))
    assert user.desk.view["deidentify"]
    assert "Zarbeth" not in saved(user, answer, tmp_path / "c.html")


def test_naming_the_patient_keeps_the_comments(user, panel, answer, tmp_path):
    panel.choices.texts["text"].setPlainText("One\n\nTwo")
    user.click(panel.choices.details)
    user.fill("patient", "Typed Name")
    user.press("Ctrl+Return")
    [notes] = map(user.desk.result, user.desk.graph.holding(api.ReportNotes))
    assert (notes.text, notes.patient) == ("One\n\nTwo", "Typed Name")
    assert "Name Typed Name" in saved(user, answer, tmp_path / "a.html")


@pytest.mark.slow
def test_a_stale_result_blocks_until_it_is_left_out_or_recomputed(user, panel):
    averages = user.desk.graph.holding(api.Averages)[0]
    user.desk.command("Change", lambda study: study.revise(averages, window=(-100, 180)))
    user.wait()
    assert not panel.save.isEnabled() and not panel.preview.pages
    assert "Dipole at 100 ms" in panel.notice.text
    tick(user, panel, "Stale: Dipole")
    without = len(panel.preview.pages)
    assert panel.save.isEnabled() and without
    tick(user, panel, "Dipole")
    user.click(panel.notice.button)
    assert len(panel.preview.pages) > without and not panel.notice.isVisible()


@pytest.mark.slow
def test_a_pinned_plot_is_in_the_finalised_report(user, panel, answer, tmp_path, monkeypatch):
    views = user.workspace("Field maps").findChildren(QWidget)
    plot = next(each for each in views if each.isVisible() and hasattr(each, "exporter"))
    plot.customContextMenuRequested.emit(QPoint(50, 50))
    answer("My own view")
    user.pick(QApplication.activePopupWidget(), "Pin to the report")
    size = (plot.height(), plot.width())
    user.workspace("Report")
    assert "My own view" in saved(user, answer, tmp_path / "a.html")
    assert Page(tmp_path / "a.html").pictures[-1].shape[:2] == size
    monkeypatch.setattr(dialogs, "confirm", lambda *_: True)
    assert not panel.final.isVisible()
    answer(tmp_path / "first.pdf", tmp_path / "final.pdf")
    user.click(panel.finalise)
    assert panel.final.isVisible()
    user.pick(panel.final.menu(), "Save a copy of report-1.pdf")
    assert (tmp_path / "first.pdf").read_bytes() == (tmp_path / "final.pdf").read_bytes()
    answer(tmp_path / "final.dcm")
    user.pick(panel.final.menu(), "Save report-1.pdf as a DICOM document")
    document = pydicom.dcmread(tmp_path / "final.dcm").EncapsulatedDocument
    assert document.startswith((tmp_path / "final.pdf").read_bytes())
    assert all(
        each in text_of(tmp_path / "final.pdf") for each in ("My own view", "Final report 1")
    )


def test_the_patient_is_named_beside_the_preview(user, panel, answer, tmp_path):
    user.type(panel.choices.patient["patient_id"], "<i>4711</i>")
    user.type(panel.choices.patient["handedness"], "left")
    text = saved(user, answer, tmp_path / "a.html")
    assert "<i>4711</i>" in text and "left-handed" in text
    user.desk.undo()
    user.wait()
    user.desk.undo()
    user.wait()
    assert panel.choices.patient["patient_id"].text() == ""


@pytest.mark.slow
def test_finalising_tells_of_a_cortex_that_is_on_its_way(user, panel, monkeypatch):
    asked = []
    monkeypatch.setattr(dialogs, "confirm", lambda *said: asked.append(said[2]))
    user.click(panel.finalise)
    monkeypatch.setattr(user.desk.cortex, "is_making", lambda _: True)
    user.click(panel.finalise)
    assert ["cortex is still being made" in each for each in asked] == [False, True]


@pytest.mark.slow
def test_each_field_is_typed_beside_the_preview_and_finalising_asks_for_the_id(user, panel):
    for name, box in panel.choices.texts.items():
        panel.choices.form.ensureWidgetVisible(box)
        user.type(box.viewport(), "")
        QTest.keyClicks(box, f"My {name}")
    user.type(panel.choices.patient["patient_id"], " ")
    user.click(panel.finalise)
    assert "without the patient's ID" in user.window.error.text
    assert user.desk.study.resolver.notes.written == {name: f"My {name}" for name in WRITTEN}
    assert not api.final_reports(user.desk.study)


@pytest.mark.slow
def test_a_finding_accepted_here_is_reported(user, panel, answer, tmp_path):
    recording = user.desk.graph.holding(api.Recording)[0]
    settings = {"event": ["1"], "sphere": SPHERE, "name": "Touch", "side": "right"}
    user.desk.command(
        "Map",
        lambda study: study.run(api.map_function, recording, search=(80, 120), **settings),
        user.desk.reveal,
    )
    user.wait()
    assert panel.findings.isVisible()
    user.trigger(panel.findings.commands["accept"])
    user.tab(panel.tabs.tabBar(), "Preview")
    text = saved(user, answer, tmp_path / "a.html")
    assert "1. Touch" in text and "Not reviewed" not in text
    user.click(panel.navigator)
    dialog = user.window.findChild(NavigatorDialog)
    assert "Finding 1, “Touch, left hemisphere”, lies on no MRI" in dialog.error.text
    assert not dialog.export_button.isEnabled()
    dialog.reject()


def test_ten_tabs_fit_a_small_screen(user, panel, monkeypatch):
    tabs = user.window.tabs
    assert tabs.tabBar().sizeHint().width() <= tabs.width()
    for each in (each for each in user.window.workspaces.values() if each.kind.optional):
        monkeypatch.setattr(each.kind, "subject", lambda desk: desk.item(api.Averages))
    user.desk.changed.emit()
    assert all(map(tabs.isTabVisible, range(tabs.count())))
    assert tabs.count() == 10 and user.window.width() == 1366
    assert tabs.tabBar().sizeHint().width() <= tabs.width()


def test_the_text_that_is_ticked_stays_in_reports_and_saved_numbers(
    user, panel, answer, tmp_path, monkeypatch
):
    [fit] = user.desk.graph.holding(api.Dipoles)
    edits = ["accept 1", "name 1 Pinkie", "note 1 Ask Ferrowick"]
    user.desk.command("Name", lambda study: study.adjust(fit, api.review_dipoles, edit=edits))
    user.wait()
    assert not panel.kept_text.isVisible()
    user.click(panel.deidentify, (8, panel.deidentify.height() / 2))
    user.click(panel.kept_text)
    dialog = user.window.findChild(KeptTextDialog)
    [row] = dialog.list.findItems("Pinkie", Qt.MatchFlag.MatchExactly)
    assert row.text(1).startswith("dipole ") and row.checkState(0) == Qt.CheckState.Unchecked
    dialog.list.setCurrentItem(row)
    QTest.keyClick(dialog.list, Qt.Key.Key_Space)
    user.click(dialog.buttons.buttons()[0])
    text = saved(user, answer, tmp_path / "a.html")
    assert "1. Pinkie" in text and "Ferrowick" not in text

    rows = [("Pinkie", 1.5), ("Ask Ferrowick", 2.5)]
    exporter = Exporter(QWidget(panel), "Ferrowick", lambda: (("name", "q_nAm"), rows), None)
    asked = []
    monkeypatch.setattr(dialogs, "confirm", lambda *words: asked.append(words[-1]))
    answer(tmp_path / "a.csv")
    exporter.ask(".csv")
    exporter.ask(".png")
    numbers = (tmp_path / "a.csv").read_text(encoding="utf-8-sig")
    assert "Pinkie,1.5" in numbers and "Ferrowick" not in numbers and ",2.5" in numbers
    assert len(asked) == 1 and "saved as it is" in asked[0]

    for face in [((T1_TITLE,), [(90.0,)]), (("what", "x"), [(HEAD_POINT, 1.0)] * 500)]:
        answer(tmp_path / "face.csv")
        Exporter(QWidget(panel), "Slice", lambda face=face: face, None).ask(".csv")
        assert "may draw the face" in user.window.error.text
        assert not (tmp_path / "face.csv").exists()

    [recording] = user.desk.graph.files()
    (tmp_path / "link.csv").hardlink_to(recording)
    answer(tmp_path / "link.csv")
    exporter.ask(".csv")
    assert "inputs are never written" in user.window.error.text
    assert (tmp_path / "link.csv").samefile(recording)
