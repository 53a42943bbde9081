"""One patient with several runs in the window. The runs are simulated."""

import threading

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu

from tests.support.patients import ONSETS, SFREQ, SPHERE, averaged, coregistered, random_study
from tests.support.window import where
from workbench import api
from workbench.core.anatomy.frames import coordinates
from workbench.gui.panels.clinical.navigator import NavigatorDialog
from workbench.gui.shell import opening
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.dialogs import ask_among
from workbench.study import edit

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


def select(user, item):
    tree = user.window.tree
    tree.scrollToItem(node := tree.nodes[item.number])
    user.click(tree.viewport(), tree.visualItemRect(node).center())


def outline(node):
    return [(node.child(k).text(0), outline(node.child(k))) for k in range(node.childCount())]


def press_in_dialog(title, asked):
    """Click a button of the question that is about to come."""

    def press():
        if not (box := QApplication.activeModalWidget()):
            return QTimer.singleShot(600, press)
        asked.append(box.text())
        QTest.mouseClick(
            next(e for e in box.buttons() if title in e.text()), Qt.MouseButton.LeftButton
        )

    QTimer.singleShot(600, press)


@pytest.fixture
def two_runs(user, clinic, answer):
    answer(list(clinic.runs))
    user.press("Ctrl+O")
    return user.desk.graph.holding(api.Recording)


def test_several_files_open_at_once_and_another_patients_is_asked_about(
    user, clinic, answer, monkeypatch
):
    monkeypatch.setattr(dialogs, "ask_among", ask_among)
    asked = []
    press_in_dialog("Cancel", asked)
    opening.open_paths(user.desk, [clinic.runs[0], clinic.stranger, clinic.later, clinic.runs[1]])
    user.wait()
    assert "bea_raw.fif names another patient (Bea Other, ID 902)" in asked[0]
    assert user.window.windowTitle().startswith("Ada Müller, ID 417, born 1961-04-17 – ")
    events = [("12 events", [])]
    assert outline(user.window.tree.invisibleRootItem()) == [
        ("Visit 1, 2024-03-04", [("run1_raw.fif", events), ("run2_raw.fif", events)]),
        ("Visit 2, 2024-04-04", [("later_raw.fif", events)]),
    ]
    press_in_dialog("new study", asked)
    user.open(clinic.stranger)
    assert user.window.windowTitle().startswith("Bea Other, ID 902 – ")
    assert outline(user.window.tree.invisibleRootItem()) == [("bea_raw.fif", events)]


@pytest.mark.slow
def test_forms_take_the_visits_spikes_and_no_heartbeats(user, two_runs):
    first, second = two_runs
    select(user, first)
    user.panel.go_to(0.7)
    user.wait()
    user.click(user.panel.traces, (user.panel.traces.x_of(0.7), 200))
    user.press("S", "Y")
    [listed] = user.desk.findings
    assert listed.name == "1 accepted spike" and first.label in listed.run
    select(user, second)
    assert len(user.panel.traces.spikes) == 0, "the spike is in the other run"
    form = user.step("Clinic", "Fit spikes")
    runs = [user.desk.graph.original(each).number for each in form.fields["recording"].value()]
    assert runs == [first.number, second.number] and form.fields["spikes"].value() == listed.item

    user.click(user.step("Clean", "Find heartbeats").run_button)
    assert user.desk.graph[user.desk.focus.selected].label.endswith(" heartbeats")
    user.click(user.step("Average", "Average").run_button)
    assert user.desk.evoked.epochs.onsets.tolist() == ONSETS.tolist()
    assert user.desk.graph.runs_of(user.desk.item(api.Averages)) == (user.desk.graph[second],)


def test_an_open_form_takes_the_next_runs_own_events(user, two_runs):
    first, second = two_runs
    events = user.desk.resolver.context(second).events
    user.desk.command("Shift", lambda s: s.adjust(events, api.edit_events, edit=["shift 40"]))
    select(user, first)
    form = user.step("Average", "Average")
    user.fill("bad", "MEG 0113")
    select(user, second)
    user.click(form.run_button)
    assert user.desk.evoked.epochs.onsets.tolist() == (ONSETS + 10).tolist()
    assert not user.desk.evoked.sensors.bads


@pytest.mark.slow
def test_a_form_carries_nothing_over(user, two_runs):
    form = user.step("Clinic", "Map function")
    user.choose(form.fields["side"].choice, "Left")
    user.choose(form.fields["protocol"].choice, "Auditory")
    form.set_values({"sphere": SPHERE, "noise": "fixed"})
    user.click(form.run_button)
    assert user.desk.graph[user.desk.focus.selected].label.startswith("Auditory, left side")
    assert user.form.step is api.map_function and user.form.values()["side"] is None
    assert user.form.values()["protocol"] == "somatosensory-hand"

    user.workspace("Browse")
    form = user.step("Rhythms", "Phase locking")
    user.fill("channels", "Left-temporal")
    assert not user.desk.cursor.channels
    assert user.step("Rhythms", "Spectrum").values()["channels"] == ()
    user.desk.cursor.select(["Left-temporal"])
    assert user.form.values()["channels"] == ("Left-temporal",)
    assert user.step("Sources", "Source image").values()["channels"] == ()
    user.workspace("Report")  # It shows no channels.
    assert user.step("Clinic", "Cluster spikes").fields["channels"].value() == ()

    user.step("Dipoles", "Fit dipole")
    user.fill("bad", "MEG 0113")
    select(user, two_runs[0])
    assert user.window.forms.wizard.values()["bad"] == ()


@pytest.mark.slow
def test_choosing_a_coregistration_in_the_tree(user, clinic, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        first, second = (study.run(api.read, each) for each in clinic.runs)
        placed = [coregistered(study, first, clinic, (x, 0, 0)) for x in (0, 6)]
        averages = averaged(study, second)
    user.open(study.folder)
    select(user, averages)
    user.workspace("Dipoles")
    user.desk.cursor.set_latency(0.1)
    user.press("F")
    fit, tree = user.desk.fit_in_hand(), user.window.tree
    assert fit.inputs["trans"] == (placed[1].number,) and "trans" in fit.supplied
    assert user.desk.item(api.Recording).number == second.number
    assert [tree.nodes[each.number].text(0)[:3] for each in placed] == ["Cor", "In "]
    select(user, placed[0])
    assert not user.desk.is_stale(fit)
    tree.customContextMenuRequested.emit(QPoint())
    user.pick(tree.findChild(QMenu), "Use for this visit")
    assert [tree.nodes[each.number].text(0)[:3] for each in placed] == ["In ", "Cor"]
    assert tree.nodes[fit.number].text(0).startswith("Stale")


@pytest.mark.parametrize(
    "seed", [16, *(pytest.param(n, marks=pytest.mark.slow) for n in range(17, 22))]
)
def test_the_window_shows_each_finding_as_the_exports_have_it(user, clinic, tmp_path, answer, seed):
    expected = random_study(tmp_path / "a.study", clinic, seed)
    places = np.array([each.mri for each in expected])
    titles = [f"{number}. {each.name}" for number, each in enumerate(expected, start=1)]
    user.open(tmp_path / "a.study")
    select(user, user.desk.graph.holding(api.Dipoles)[0])
    rows = {row[0].removeprefix("⚠ "): row for row in user.workspace("Dipoles").table.rows}
    at = [each.title for each in user.panel.table.model().headings].index("MRI x\nmm")
    assert np.array([rows[each][at : at + 3] for each in titles]) == pytest.approx(places)

    user.desk.remember("report tab", 2)
    page = user.workspace("Report").listing
    listed = [row for row in page.table.rows if row[5] == "accepted"]
    assert [f"{row[0]}. {row[1]}" for row in listed] == titles
    assert np.array([row[7:10] for row in listed]) == pytest.approx(places)
    for number in (len(expected) - 1, 0):
        user.click_row(page.table, number)
        views = page.on_the_head.views
        drawn = {e.text.partition(".")[0]: e.position * 1e3 for e in views.head.markers}
        assert np.array([drawn[str(n + 1)] for n in range(len(places))]) == pytest.approx(places)
        assert views.point * 1e3 == pytest.approx(places[number])
        assert len(where(user.pixels(views.coronal), "green")) > 10

    user.trigger(page.commands["reject"])
    assert [row[1] for row in page.table.rows if row[0] == 1] == [
        each.name for each in expected[1:2]
    ]
    user.press("Ctrl+Z")
    user.step("Clinic", "Navigator images")
    dialog = user.window.findChild(NavigatorDialog)
    assert [f"{row[0]}. {row[1]}" for row in dialog.table.rows] == titles
    answer(tmp_path / "a.csv")
    user.click(dialog.export_button)
    written = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4), ndmin=2)
    assert written == pytest.approx(np.array([each.scanner for each in expected]), abs=0.01)


@pytest.mark.slow
def test_the_crosshair_goes_to_another_head_through_mni_space(user, clinic, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        heads = [
            study.run(api.template_anatomy, clinic.runs[0]),
            study.run(api.read, clinic.subject),
        ]
    user.open(study.folder)
    select(user, heads[1])
    boxes = user.panel.position.boxes
    for box, text in zip(boxes["MNI"], ("-40", "-20", "55"), strict=True):
        user.type(box, text)
    QTest.keyClick(box, Qt.Key.Key_Return)
    user.wait()
    own = user.panel.views.point
    select(user, heads[0])
    assert [box.text() for box in boxes["MNI"]] == ["-40.0", "-20.0", "55.0"]
    there = user.panel.views.point
    assert coordinates(user.desk.result(heads[0]), there)["MNI"] * 1e3 == pytest.approx(
        [-40, -20, 55]
    )
    assert np.linalg.norm(there - own) > 0.005


def test_the_first_page_does_not_wait_for_the_digest(user, clinic, monkeypatch, qtbot):
    shown, digest = threading.Event(), edit.whole_fingerprint
    monkeypatch.setattr(opening, "_PREVIEWED_BYTES", 0)
    monkeypatch.setattr(edit, "whole_fingerprint", lambda path: shown.wait(60) and digest(path))
    opening.open_path(user.desk, clinic.runs[0])
    qtbot.waitUntil(lambda: bool(user.panel and user.panel.traces.page), timeout=50_000)
    assert not user.desk.study.history and user.panel.recording.duration == 2000 / SFREQ
    user.desk.adjust(api.Recording, api.mark_bad, lambda _: {"bad": ["MEG 0113"]})
    shown.set()
    user.wait()
    assert user.panel.recording.sensors.bads == ("MEG 0113",) and not user.window.error.text
    assert [each.step for each in user.desk.study.graph] == ["read", "mark-bad", "events"]
