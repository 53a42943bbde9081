"""The main job on measured data, with real clicks and keys."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.patients import averaged, coregistered
from tests.support.window import where
from workbench import api


@pytest.fixture
def auditory(user, data, answer):
    answer(data / "vectorview" / "left_auditory-ave.fif")
    user.press("Ctrl+O")
    return user


def _table(user):
    model = user.workspace("Dipoles").table.model()
    return [
        [float(model.index(row, k).data()) for k in range(2, 8)] for row in range(model.rowCount())
    ]


def test_fit_undo_redo_and_reopen(auditory, new_user):
    user = auditory
    helmet = user.workspace("Field maps").helmet
    user.fit_as_xfit()
    user.fill("time", "80")
    assert not len(where(user.pixels(helmet), "green"))
    user.press("Return")

    # Seen from the right the nose points right; the field leaves in front of the source.
    user.trigger(user.panel.views["Right"])
    pixels = user.pixels(helmet)
    red, green, blue = (where(pixels, colour) for colour in ("red", "green", "blue"))
    assert min(len(red), len(blue)) > 1500 and len(green) > 100
    assert blue[:, 0].mean() < green[:, 0].mean() < red[:, 0].mean()
    flat = user.pixels(user.panel.flat)
    assert where(flat, "green")[:, 0].min() > flat.shape[1] / 2

    [[time, *position, moment, goodness]] = fitted = _table(user)
    assert time == 79.9
    assert np.linalg.norm(np.subtract(position, [51.1, 14.1, 68.5])) < 2
    assert moment == pytest.approx(63.1, rel=0.05) and goodness == pytest.approx(76.1, abs=1)

    user.press("Ctrl+Z")
    assert _table(user) == []
    assert not len(where(user.pixels(user.workspace("Field maps").helmet), "green"))
    user.press("Ctrl+Shift+Z")
    assert _table(user) == fitted

    folder = user.desk.study.folder
    user.close()
    later = new_user()
    later.open(folder)
    assert later.window.workspace.kind.title == "Dipoles"
    assert later.desk.cursor.latency == pytest.approx(0.0799, abs=1e-4)
    assert _table(later) == fitted
    later.press("Ctrl+Z")
    assert not later.desk.graph.holding(api.Dipoles)


def test_the_cursor_and_selection_are_shared_with_the_form(auditory):
    user, panel = auditory, auditory.workspace("Field maps")
    user.fit_as_xfit()
    user.click(panel.butterfly, (panel.butterfly.x_of(0.09), 60))
    assert user.form.values()["time"] == pytest.approx(90, abs=1.7)
    user.fill("time", "91.6")
    user.click(panel.flat, (2, 2))
    user.press("Left")
    assert panel.flat.caption == "89.9 ms"

    width, height = panel.flat.width(), panel.flat.height()
    user.drag(
        panel.flat, [(1, 1), (width / 2 - 8, 1), (width / 2 - 8, height - 1), (1, height - 1)]
    )
    chosen = user.form.values()["channels"]
    sensors = user.desk.evoked.sensors
    assert 40 < len(chosen) < 51 and set(chosen) <= set(sensors.regions["Left"])

    user.choose(panel.selection, "Left")
    user.press("F")
    [[_, *position, _, goodness]] = _table(user)
    assert np.linalg.norm(np.subtract(position, [-53.9, 16.1, 60.7])) < 2 and goodness > 94.5


@pytest.mark.slow
def test_changing_an_input_marks_the_fit_stale_until_recomputed(auditory):
    user = auditory
    user.workspace("Field maps")
    user.press("F")
    before = _table(user)
    user.step("Recording", "Mark bad")
    user.fill("bad", "MEG1441")
    user.press("Return")
    assert user.panel.table.rows[0][0].startswith("Stale") and _table(user) == before
    assert not len(where(user.pixels(user.panel.flat), "green"))
    user.click(user.window.workspace.notice.button)
    assert "stale" not in user.window.workspace.notice.text and not user.desk.graph.stale
    assert _table(user) != before
    assert "MEG 1441" not in user.desk.current(api.Dipoles).channels


def test_another_condition_moves_the_cursor_only_out_of_its_noise(user, data, tmp_path):
    first = api.read(data / "vectorview" / "left_auditory-ave.fif").conditions[0]
    noise = np.random.default_rng(0).standard_normal(first.data.shape) * 1e-14

    def condition(name, *waves):
        wave = sum(size * np.exp(-(((first.times - at) / 0.01) ** 2)) for at, size in waves)
        return replace(first, name=name, data=noise + wave * 1e-12)

    made = (
        condition("Tone", (0.1, 1)),
        condition("Weak", (0.1, 0.2), (0.2, 1)),
        condition("Hand", (0.035, 1)),
    )
    api.write(api.Averages(made), path := tmp_path / "three-ave.fif")
    user.open(path)
    panel = user.workspace("Dipoles")
    for name, latency in [("Weak", 0.1), ("Hand", 0.035)]:
        user.choose(panel.conditions, name)
        assert user.desk.cursor.latency == pytest.approx(latency, abs=0.003)


@pytest.mark.slow
def test_a_fit_from_before_the_mri_is_offered_the_patients_skull(user, clinic):
    user.open(clinic.runs[0])
    desk = user.desk
    run = desk.item(api.Recording)

    def fit(edit):
        return edit.run(api.fit_dipole, averaged(edit, run), 100)

    desk.edit("Fit", fit, desk.select)
    user.workspace("Dipoles")
    notice = user.window.workspace.notice
    assert "without the MRI" not in " ".join(notice.messages)
    desk.edit("Coregister", lambda edit: coregistered(edit, run, clinic))
    user.workspace("Dipoles")
    assert notice.button.text() == "Refit on the MRI"
    user.click(notice.button)
    assert "patient's skull" in desk.current(api.Dipoles).head_model
    assert "without the MRI" not in " ".join(notice.messages)


@pytest.mark.slow
def test_an_unmarked_broken_channel_is_named_in_place(user, data):
    user.open(data / "vectorview" / "test-ave.fif.gz")
    panel = user.workspace("Field maps")
    user.choose(panel.conditions, "Left visual")
    user.fill("time", "90")
    user.press("Return")
    assert "MEG 2443" in user.window.workspace.notice.text


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [
        ("time", "900", "outside the data"),
        ("time", "soon", "valid number"),
        ("condition", "<b>x</b>", "Unknown condition '<b>x</b>'"),
        ("bad", "MEG 9999", "Unknown channel"),
    ],
)
def test_a_mistake_is_explained_in_the_form(auditory, field, text, cause):
    auditory.workspace("Field maps")
    auditory.fill(field, text)
    auditory.click(auditory.form.run_button)
    assert cause in auditory.form.error.text and auditory.form.error.isVisible()
    assert not auditory.desk.graph.holding(api.Dipoles)


def test_without_a_head_position_the_map_shows_and_the_fit_is_refused(user, data):
    user.open(data / "vectorview" / "test_elekta-ave.fif")
    assert len(where(user.pixels(user.workspace("Field maps").flat), "red")) > 100
    user.press("F")
    assert "no head position" in user.form.error.text


def test_without_opengl_the_helmet_says_why_and_the_rest_works(auditory, monkeypatch):
    monkeypatch.setattr("workbench.gui.views.opengl.is_available", lambda: False)
    panel = auditory.workspace("Field maps")
    auditory.press("F")
    assert "OpenGL" in panel.helmet.notice.text() and panel.helmet.notice.isVisible()
    assert len(where(auditory.pixels(panel.flat), "green")) > 50


def test_the_table_has_room_for_its_rows(demo):
    table = demo.workspace("Dipoles").table
    assert len(table.rows) >= 5 and table.verticalScrollBar().maximum() == 0
