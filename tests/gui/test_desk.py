"""The desk without a window: where it reads results, and what it restores."""

import threading

import pytest
from PySide6.QtCore import QObject

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.filter_edges import Edges
from workbench.study.storage import results
from workbench.study.storage.store import Store

# As release 1 saved it.
SAVED = {
    "workspace": "Average",
    "latency": 0.1,
    "channels": ["MEG 0113"],
    "point": [0.01, 0.02, 0.03],
    "selected": 2,
    "recent": [2, 1],
    "map interval": 5,
    "layout extras": ["odd", "even"],
    "display filter": {"highpass": 1.0, "lowpass": None, "notch": [50.0]},
    "browse": {"mode": "butterfly"},
    "a plugin's choice": {"rows": [1, 2]},
}


@pytest.fixture
def folder(tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        for text in "abc":
            study.run(api.report_notes, text)
        study.set_setting("view", SAVED | {"contrast": "damaged"})
    return study.folder


@pytest.fixture
def desk(qapp):
    parent = QObject()
    yield (desk := Desk(parent))
    desk.close()


def test_results_are_read_before_the_views_ask_and_not_on_their_thread(
    desk, folder, qtbot, monkeypatch
):
    readers, seen, load = [], [], Store.load_result

    def load_result(store, key):
        readers.append(threading.current_thread())
        return load(store, key)

    monkeypatch.setattr(Store, "load_result", load_result)
    monkeypatch.setattr(results, "_KEPT_IN_MEMORY", 1)  # A study with more results than that.
    desk.changed.connect(lambda: seen.append([desk.result(each).text for each in desk.graph]))
    desk.open_study(folder)
    qtbot.waitUntil(lambda: seen[-1] == ["a", "b", "c"])
    desk.undo()
    desk.command("Forget", lambda study: study._results.forget())
    desk.redo()
    qtbot.waitUntil(lambda: not desk.worker.jobs)
    assert seen[-1] == ["a", "b", "c"]
    assert len(readers) > 3 and threading.current_thread() not in readers


def test_a_saved_view_is_restored_typed_and_saved_as_it_was(desk, folder, qtbot):
    with qtbot.waitSignal(desk.restored):
        desk.open_study(folder)
    view = desk.view
    assert (view.workspace, view.map_interval, view.layout_extras) == (
        "Average",
        5,
        ("odd", "even"),
    )
    assert view.display_filter == Edges(1.0, None, (50.0,)) and view.contrast == (0.5, 1.0)
    assert (desk.cursor.latency, desk.focus.selected) == (0.1, 2)
    desk.remember("more of a plugin's", 3)
    assert (view.get("a plugin's choice"), view.get("unknown", 7)) == ({"rows": [1, 2]}, 7)
    with pytest.raises(ValueError, match="map_interval"):
        desk.remember("map interval", "often")
    desk.save_view()
    saved = desk.study.setting("view")
    assert {name: saved[name] for name in SAVED} == SAVED and saved["more of a plugin's"] == 3


def test_closing_before_the_study_is_shown_keeps_its_view(desk, folder):
    desk.open_study(folder)
    desk.close_study()
    with api.Study.open(folder) as study:
        assert study.setting("view")["latency"] == 0.1


def test_a_closed_worker_drops_a_late_job(desk):
    desk.close()
    assert desk.worker.submit("", list).cancelled and not desk.worker.jobs
