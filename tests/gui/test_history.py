"""The History window: the graph, changing a recorded step, and the list of changes."""

import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest

from workbench import api
from workbench.gui.history.lanes import lay_out
from workbench.gui.history.window import HistoryWindow
from workbench.gui.toolkit.theme import theme
from workbench.study.graph import Graph, Item


def _random_graph(seed):
    random, items = np.random.default_rng(seed), {}
    for number in map(int, random.permutation(40) + 1):
        sources = random.choice(list(items), random.integers(4)).tolist() if items else []
        inputs = {"data": tuple(sources)}
        items[number] = Item(number, "", "x", 1, {}, inputs, (), "", "", False, (), "", "")
    return Graph(items)


@pytest.mark.parametrize("seed", range(10))
def test_every_link_runs_down_and_through_no_other_step(seed):
    graph = _random_graph(seed)
    stops = lay_out(graph)
    assert sorted(stop.row for stop in stops.values()) == list(range(len(graph)))
    for item in graph:
        for source in (stops[number] for number in item.sources):
            passed = range(source.row + 1, stops[item.number].row)
            assert source.row < stops[item.number].row
            assert not [s for s in stops.values() if s.lane == source.lane and s.row in passed]


@pytest.fixture
def history(demo):
    demo.press("Ctrl+Shift+H")
    return demo.window.findChild(HistoryWindow)


def _pick(user, history, item):
    user.click(history.graph, history.graph.centre(item))
    assert history.inspector.heading.text() == item.label
    return history.inspector.form


def _badged(history):
    """The numbers of the steps that are drawn with a solid badge."""
    image, graph = history.graph.grab().toImage(), history.graph

    def run(item):
        y = round(graph.centre(item).y()) + 7
        return sum(image.pixelColor(x, y) == theme.colour("warning") for x in range(image.width()))

    return {stop.item.number for stop in graph.stops.values() if run(stop.item) > 25}


@pytest.mark.slow
def test_a_changed_parameter_recomputes_only_what_depends_on_it(demo, history):
    before = demo.desk.graph
    [averages] = before.holding(api.Averages)
    form = _pick(demo, history, averages)
    demo.type(form.fields["window"].boxes[1], "300")
    demo.click(form.run_button)
    after = demo.desk.graph
    assert demo.desk.result(after[averages]).conditions[0].times[-1] == pytest.approx(0.3, abs=3e-3)
    changed = {item.number for item in after if item != before[item]}
    assert changed == {item.number for item in [averages, *before.descendants(averages)]}
    assert 1 < len(changed) < len(after) and not after.stale
    assert after[averages].inputs == averages.inputs
    assert history.changes.table.rows[0][-1].startswith("Trial window: -100, 400 ms → -100, 300 ms")
    demo.trigger(history.undo)
    assert list(demo.desk.graph) == list(before)
    assert history.inspector.form.fields["window"].boxes[1].text() == "400"


@pytest.mark.slow
def test_what_is_left_stale_is_marked_and_can_be_recomputed_singly(demo, history):
    [averages], dipole = (
        demo.desk.graph.holding(api.Averages),
        demo.desk.graph.holding(api.Dipoles)[0],
    )
    form = _pick(demo, history, averages)
    demo.type(form.fields["window"].boxes[1], "soon")
    demo.click(form.run_button)
    assert "window cannot be 'soon'" in form.error.text and not _badged(history)
    demo.type(form.fields["window"].boxes[1], "300")
    demo.click(form.onward, (6, form.onward.height() / 2))
    demo.click(form.run_button)
    later = {item.number for item in demo.desk.graph.descendants(averages)}
    assert _badged(history) == later and f"stale: {len(later)}" in history.count.text()
    _pick(demo, history, dipole)
    demo.click(history.inspector.notice.button)
    assert _badged(history) == later - {dipole.number}


def test_keys_walk_the_graph_and_the_list_goes_back_and_forth(demo, history):
    before, order = list(demo.desk.graph), list(history.graph.stops)
    _pick(demo, history, demo.desk.graph[order[0]])
    QTest.keyClick(history.graph, Qt.Key.Key_Down)
    assert demo.desk.focus.selected == order[1]
    demo.tab(history.tabs.tabBar(), "Changes")
    table = history.changes.table
    demo.click_row(table, len(table.rows) - 1)
    demo.click(history.changes.go)
    assert len(history.graph.stops) == 1 and table.rows[0][3] == "undone"
    demo.click_row(table, 0)
    demo.click(history.changes.go)
    assert list(demo.desk.graph) == before
    demo.desk.close_study()
    assert "no steps" in history.graph.message and not table.rows


@pytest.mark.slow
def test_the_graph_exports_whole_with_labels_as_text(demo, history, answer, tmp_path):
    label = '=<b>"Odd"</b> & label'
    demo.desk.command("Rename", lambda study: study.rename(study.graph[1], label))
    history.resize(900, 400)
    for title, name in [
        ("The graph as PNG", "h.png"),
        ("The graph as SVG", "h.svg"),
        ("The steps", "h.csv"),
    ]:
        answer(tmp_path / name)
        demo.pick(history.export.menu(), title)
    assert QImage(tmp_path / "h.png").height() == history.graph.height() > history.height()
    assert label in [each.text for each in ET.parse(tmp_path / "h.svg").iter()]
    rows = list(csv.DictReader((tmp_path / "h.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert len(rows) == len(demo.desk.graph) and rows[0]["Result"] == f"'{label}"
    assert "Time: 100 ms" in next(row for row in rows if row["Step"] == "fit-dipole")["Parameters"]
