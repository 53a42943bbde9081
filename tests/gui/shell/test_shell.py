"""Opening, saving, exporting, themes and forms."""

import csv
import time
import xml.etree.ElementTree as ET

import mne
import pytest
from PySide6.QtCore import QEvent, QMimeData, QObject, QPoint, QPointF, QSize, Qt, QUrl
from PySide6.QtGui import QDropEvent, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QToolButton

from tests.support.window import LEFT, PLAIN
from workbench import api
from workbench.gui.forms.form import StepForm
from workbench.gui.shell.exporting import export_item


@pytest.mark.parametrize(
    ("size", "cause"),
    [(None, "does not exist"), (0, "is empty"), (9, "not a FIF"), (2_000_000, "cut short")],
)
def test_a_bad_file_is_explained_and_leaves_no_study(user, data, tmp_path, home, size, cause):
    path = tmp_path / "x-ave.fif"
    if size is not None:
        path.write_bytes((data / "vectorview" / "left_auditory-ave.fif").read_bytes()[:size])
    user.open(path)
    assert user.window.error.isVisible() and cause in user.window.error.text
    assert user.desk.study is None and not (home / "studies").exists()


@pytest.mark.parametrize(
    "name", ["ctf/somMDYO-18av.ds", "bti/c,rfDC", "kit/test.sqd", "neuromag122_test_file-raw.fif"]
)
def test_a_dropped_recording_of_any_system_shows_traces_and_a_map(user, data, name):
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(data / "other-systems" / name)])
    user.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, dropped, LEFT, PLAIN))
    user.wait()
    assert (user.pixels(user.panel.traces).sum(axis=2) < 500).mean() > 0.01
    assert not user.panel.map.message and user.panel.map.values.any()


@pytest.mark.slow
def test_every_step_has_a_form_that_fits_and_holds_its_defaults(demo):
    for step in api.STEPS.values():
        form = demo.window.forms.show_step(step)
        demo.wait()
        assert isinstance(form, StepForm) and demo.window.width() == 1366, step
        for name, parameter in step.parameters.items():
            field = form.fields[name]
            assert not field.isVisible() or field.geometry().right() <= form.width(), (step, name)
            at_the_cursor = name in ("condition", "time", "run")
            follows_data = step.adjusts or parameter.inputs or at_the_cursor
            assert parameter.required or follows_data or field.value() == parameter.default, step


@pytest.mark.slow
def test_nothing_outgrows_a_small_screen(demo):
    for title in demo.window.workspaces:
        demo.workspace(title)
        assert (demo.window.width(), demo.window.height()) == (1366, 768), title
        overflow = demo.window.findChildren(QToolButton, "qt_toolbar_ext_button")
        assert not any(each.isVisible() for each in overflow), title


class _Flashes(QObject):
    def __init__(self):
        super().__init__()
        self.seen = []

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Show and watched.isWidgetType() and watched.isWindow():
            self.seen.append(type(watched).__name__)
        return False


@pytest.mark.slow
def test_no_part_flashes_up_as_a_window_while_it_is_built(demo, qapp):
    qapp.installEventFilter(flashes := _Flashes())
    try:
        for title in demo.window.workspaces:
            demo.workspace(title)
    finally:
        qapp.removeEventFilter(flashes)
    assert flashes.seen == []


@pytest.mark.slow
def test_the_dark_theme_reaches_the_plots_and_is_remembered(demo, new_user):
    assert demo.pixels(demo.panel.helmet)[2, 2].min() > 240
    demo.trigger(demo.window.menus.dark)
    for view in (demo.panel.helmet, demo.panel.flat, demo.panel.butterfly):
        assert demo.pixels(view)[2, 2].max() < 50
    demo.close()
    assert new_user().window.menus.dark.isChecked()


def test_plots_export_as_png_svg_and_csv(demo, tmp_path):
    views = [demo.panel.flat, demo.panel.butterfly, demo.panel.helmet]
    views += [demo.workspace("Average").layout_page.helmet]
    browse = demo.workspace("Browse")
    demo.choose(browse.display.length, "0.5 s")
    for number, view in enumerate([*views, browse.traces, browse.overview, browse.spectrum]):
        png, svg, table = (tmp_path / f"{number}.{ending}" for ending in ("png", "svg", "csv"))
        for path in (png, svg, table):
            view.exporter.save(path)
        key = view.exporter.key()  # The helmet has no colour bar of its own on screen.
        assert QImage(png).size() == view.size() + QSize(0, key.height if key else 0)
        assert len(list(ET.parse(svg).iter())) > 4
        titles, *rows = csv.reader(table.read_text(encoding="utf-8").splitlines())
        assert len(rows) > 100 and len(rows[0]) == len(titles) and "(" in titles[-1] + titles[1]


def test_results_export_from_the_tree_but_never_over_an_input(demo, tmp_path, answer):
    tree = demo.window.tree
    [averages], recording = demo.desk.graph.holding(api.Averages), demo.desk.graph.get(1)
    demo.click(tree.viewport(), tree.visualItemRect(tree.nodes[averages.number]).center())
    answer(tmp_path / "x-ave.fif", recording.parameters["path"])
    demo.press("Ctrl+E")
    assert [each.comment for each in mne.read_evokeds(tmp_path / "x-ave.fif")] == [
        "Tone",
        "Right median nerve",
    ]
    demo.press("Ctrl+E")
    assert "never written" in demo.window.error.text


def test_a_result_exports_as_its_figure(demo, tmp_path, answer):
    [averages] = demo.desk.graph.holding(api.Averages)
    answer(tmp_path / "x.svg")
    export_item(demo.window, demo.desk, averages)
    demo.wait()
    assert "Right median nerve" in "".join(ET.parse(tmp_path / "x.svg").getroot().itertext())


def test_a_job_shows_progress_and_cancels(demo, qtbot):
    def endless(edit):
        edit.remove(demo.desk.graph.get(1))
        while True:
            api.progress(0.5)
            time.sleep(0.005)

    before, activity = demo.desk.graph, demo.window.activity
    demo.desk.edit("Endless", endless)
    qtbot.waitUntil(lambda: activity.bar.isVisible() and activity.bar.value() == 500)
    demo.click(activity.cancel_button)
    assert demo.desk.graph is before and "cancelled" in demo.messages[-1]


@pytest.mark.slow
def test_a_second_window_on_the_study_is_read_only(demo, new_user):
    second = new_user()
    second.open(demo.desk.study.folder)
    second.press("Ctrl+Z")
    assert "read-only" in second.window.windowTitle()
    assert "another window" in second.window.error.text


def test_results_of_two_measurements_are_never_shown_together(demo, data):
    demo.open(data / "vectorview" / "left_auditory-ave.fif")
    assert demo.desk.evoked.name == "Left Auditory"
    assert demo.desk.item(api.Recording) is None and demo.desk.item(api.Dipoles) is None
    assert demo.panel.dipoles_now() == []


@pytest.mark.slow
def test_the_menu_button_leaves_the_3d_view_as_it_was(demo):
    plotter = demo.panel.helmet.plotter
    before = plotter.camera.parallel_scale
    QTest.mousePress(plotter, Qt.MouseButton.RightButton)
    QTest.mouseMove(plotter, plotter.rect().center() + QPoint(5, 60))
    QTest.mouseRelease(plotter, Qt.MouseButton.RightButton)
    demo.wait()
    assert plotter.camera.parallel_scale == before


def test_a_studys_messages_go_when_another_opens(user, tmp_path):
    user.desk.message.emit("warning", "Said at the start")
    user.desk.create(tmp_path / "first")
    assert "Said at the start" in user.messages[0]
    user.desk.say_where_saved()
    user.desk.create(tmp_path / "second")
    assert user.messages == []
