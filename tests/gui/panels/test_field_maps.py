"""The Field maps workspace, by its pixels and its numbers."""

import mne
import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QToolBar

from tests.support import oracle, simulate
from tests.support.window import where
from workbench import api
from workbench.gui.views import movie


def _tinted(pixels, colour):
    """The (x, y) of the reddish or bluish pixels. The map's blues have too much green for
    `where`."""
    lead = (pixels[..., 0] - pixels[..., 2]) * {"red": 1, "blue": -1}[colour]
    return np.argwhere(lead > 45)[:, ::-1]


@pytest.fixture
def auditory(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.workspace("Field maps")
    user.fill("time", "90")
    user.click(user.panel.flat, (2, 2))
    return user


def test_a_forward_current_on_the_left_enters_the_head_above_it(user, tmp_path):
    info, source = simulate.helmet_info(), oracle.ORIGIN + np.array([-0.055, 0, 0.02])
    field = simulate.fields(info, source[None], np.array([[0, 50e-9, 0]]))
    evoked = mne.EvokedArray(field * np.hanning(21), info, verbose="error")
    user.open(simulate.saved(evoked, tmp_path / "simulated-ave.fif"))
    panel = user.workspace("Field maps")
    # By the right-hand rule, the field of a current along +y points to +x above it: into the left
    # side of the head. Below it, the field leaves.
    pixels = user.pixels(panel.helmet)
    red, blue = where(pixels, "red"), _tinted(pixels, "blue")
    assert min(len(red), len(blue)) > 300 and blue[:, 1].mean() < red[:, 1].mean() - 20
    pixels = user.pixels(panel.flat)[:-50]
    red, blue = where(pixels, "red"), _tinted(pixels, "blue")
    assert red[:, 0].mean() < blue[:, 0].mean() < pixels.shape[1] / 2


def test_measured_modelled_and_residual_share_a_scale(auditory):
    user, panel = auditory, auditory.panel
    user.trigger(panel.compare_action)
    assert "No dipole" in panel.modelled.message
    user.choose(panel.selection, "Left")
    user.trigger(panel.fit_action)
    assert panel.flat.scale == panel.modelled.scale == panel.residual.scale
    parts = panel.modelled.values + panel.residual.values
    assert np.allclose(panel.flat.values, parts, atol=1e-9 * np.abs(parts).max())
    # The left source is explained, and the right one remains.
    modelled, residual = (user.pixels(each)[:-60] for each in (panel.modelled, panel.residual))
    middle = modelled.shape[1] / 2
    assert (
        np.median(where(modelled, "red")[:, 0]) < middle < np.median(where(residual, "red")[:, 0])
    )
    for bar in panel.findChildren(QToolBar):
        assert all(bar.widgetForAction(each).isVisible() for each in bar.actions())


@pytest.mark.slow
def test_the_selected_sensors_alone_and_the_gradient_are_remembered(auditory, new_user):
    user, panel = auditory, auditory.panel
    user.choose(panel.selection, "Left")
    user.trigger(panel.alone_action)
    pixels = user.pixels(panel.flat)[:-50]
    assert len(where(pixels, "red")) > 300
    assert _tinted(pixels, "blue")[:, 0].max() < pixels.shape[1] * 0.6
    user.choose(panel.kinds, "Gradient")
    table = api.field_map(user.desk.evoked, 90, kind="gradient", channels="Left")
    strongest = max(table.column("measured_fT_per_cm"))
    assert max(row[2] for row in panel.flat.numbers()[1]) == pytest.approx(strongest, rel=0.05)
    assert len(where(user.pixels(panel.helmet), "green")) > 200
    folder = user.desk.study.folder
    user.close()
    later = new_user()
    later.open(folder)
    panel = later.workspace("Field maps")
    assert panel.flat.gradient and panel.flat.map.is_partial and panel.alone_action.isChecked()


def test_the_scalp_is_a_labelled_template_with_a_stronger_field(auditory):
    user, panel = auditory, auditory.panel
    assert panel.helmet.head and "Template" in panel.head_note.text()
    on_helmet = np.abs(panel.helmet.values).max()
    user.choose(panel.kinds, "Scalp")
    assert np.abs(panel.helmet.values).max() > 1.5 * on_helmet
    assert f"step {panel.helmet.scale.step:g} fT" in panel.head_note.text()
    pixels = user.pixels(panel.helmet)
    assert _tinted(pixels, "blue")[:, 0].mean() < where(pixels, "red")[:, 0].mean()


def test_the_strip_leads_the_cursor_and_space_plays(auditory):
    user, panel, cursor = auditory, auditory.panel, auditory.desk.cursor
    user.choose(panel.intervals, "Every 10")
    times = panel.evoked.times[panel.strip.samples]
    assert np.allclose(np.diff(times), 0.01, atol=0.002) and times[0] <= 0.09 <= times[-1]
    user.click(panel.strip, panel.strip.cell(4).center())
    assert cursor.latency == times[4]
    seen = []
    user.press("Shift")  # Takes the keyboard back from the closed list.
    cursor.moved.connect(lambda: seen.append(cursor.latency))
    QTest.keyClick(panel.strip, Qt.Key.Key_Space)
    for _ in range(500):
        if len(seen) < 3:
            QTest.qWait(20)
    QTest.keyClick(panel.strip, Qt.Key.Key_Space)
    assert seen[:3] == panel.evoked.times[panel.strip.samples[4] + 1 :][:3].tolist()
    count = len(seen)
    QTest.qWait(3 * movie.FRAME_MS)
    assert len(seen) == count


@pytest.mark.parametrize("name", ["maps.gif", "maps.png"])
def test_a_movie_has_a_frame_for_each_sample_of_the_strip(auditory, answer, tmp_path, name):
    user, panel = auditory, auditory.panel
    user.choose(panel.intervals, "Every 2 ")
    answer(tmp_path / name)
    user.trigger(panel.movie_action)
    first, *_, last = panel.strip.samples
    with Image.open(tmp_path / name) as film:
        assert film.n_frames == last - first + 1
        film.seek(panel.sample - first)
        pixels = np.array(film.convert("RGB"), int)[:-50]
    assert min(len(where(pixels, "red")), len(_tinted(pixels, "blue"))) > 2000


def test_a_cancelled_movie_leaves_no_file(auditory, answer, tmp_path):
    user = auditory
    user.desk.worker.started.connect(lambda job: job.cancel())
    answer(tmp_path / "maps.gif")
    user.trigger(user.panel.movie_action)
    assert "cancelled" in user.messages[-1] and not list(tmp_path.glob("*gif*"))


def test_the_maps_are_grey_over_bad_channels_and_ignore_a_broken_one(user, data, tmp_path):
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif", 0, verbose="error")
    places = np.array([each["loc"][:3] for each in evoked.info["chs"]])
    near = np.linalg.norm(places - places[7], axis=1).argsort()[:7]
    evoked.info["bads"] = [evoked.ch_names[row] for row in near]
    evoked.data[60] += 1e-10 * np.cos(np.arange(len(evoked.times)))
    user.open(simulate.saved(evoked, tmp_path / "holed-ave.fif"))
    panel = user.workspace("Field maps")
    user.fill("time", "90")
    user.click(panel.flat, (2, 2))
    assert "Left out of the map as broken" in panel.readout.text() and panel.scale.limit < 2000
    x, y = panel.flat.site_points()[7].round().astype(int) + np.array([6, 0])
    assert user.pixels(panel.flat)[y, x].tolist() == [200, 200, 200]
    assert 0.8 < len(panel.flat.numbers()[1]) / panel.map.inside.sum() < 0.97
    assert 0.8 < len(panel.helmet._numbers()[1]) / len(panel.map.surface.xyz) < 0.99
