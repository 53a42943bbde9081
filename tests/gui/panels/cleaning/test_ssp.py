"""The page of projections."""

import csv

import mne
import numpy as np
import pytest

from tests.support.artefacts import dirty_raw, patterns
from tests.support.simulate import saved
from tests.support.window import where
from workbench import api
from workbench.core.data import Projection, Recording
from workbench.gui.panels.cleaning.tabs import CleaningTabs

TICK = (8, 11)


@pytest.fixture(scope="module")
def dirty_file(tmp_path_factory):
    return saved(dirty_raw(), tmp_path_factory.mktemp("dirty") / "dirty_raw.fif")


def _page(user):
    return user.window.findChild(CleaningTabs).page


def _on(recording):
    return [each.name for each in recording.sensors.projections if each.enabled]


def _make(user, source):
    form = user.step("Clean", "Make projections")
    user.choose(form.fields["source"].choice, source)
    user.fill("grad", "1")
    user.fill("mag", "1")
    user.press("Ctrl+Return")
    return _page(user)


def test_a_files_own_projections_are_switched_and_undone(user, data, tmp_path):
    path = data / "vectorview" / "sample_audvis_raw.fif"
    user.open(path)
    user.tab(user.window.findChild(CleaningTabs).tabBar(), "Projections")
    page = _page(user)
    gallery, total = page.gallery, page.total.text()
    assert [card.is_on for card in gallery.cards] == [True] * 4
    user.click(gallery.switches[1], TICK)
    expected = mne.io.read_raw_fif(path, preload=True).del_proj(1).apply_proj().get_data("mag")
    recording = user.desk.current(Recording)
    shown = recording.read(channels=recording.sensors.of_kind("mag"))
    np.testing.assert_allclose(shown, expected, atol=1e-17)
    assert page.total.text() != total
    user.press("Ctrl+Z")
    assert gallery.switches[1].isChecked() and page.total.text() == total
    for ending in ("csv", "svg", "png"):
        gallery.exporter.save(tmp_path / f"maps.{ending}")
    assert "PCA-v3" in (tmp_path / "maps.svg").read_text()
    rows = list(csv.DictReader((tmp_path / "maps.csv").read_text("utf-8-sig").splitlines()))
    weights = [float(row["weight"]) for row in rows if row["projection"] == "PCA-v1"]
    np.testing.assert_allclose(weights, recording.sensors.projections[0].vectors[0], rtol=1e-5)


@pytest.mark.slow
def test_a_switch_adds_its_vector_alone_and_sets_add_up(user, dirty_file):
    user.open(dirty_file)
    page = _make(user, "blinks")
    assert [card.title for card in page.gallery.cards] == ["Blinks grad 1", "Blinks mag 1"]
    assert page.gallery.cards[1].shares[0] > 0.8 and not _on(user.desk.current(Recording))
    user.click(page.gallery.switches[1], TICK)
    assert _on(user.desk.current(Recording)) == ["Blinks mag 1"]
    _make(user, "heartbeats")
    user.click(page.gallery.switches[0], TICK)
    assert _on(user.desk.current(Recording)) == ["Blinks mag 1", "Heartbeats grad 1"]
    user.trigger(page.all_on)
    assert len(_on(user.desk.current(Recording))) == 4 and not user.desk.graph.stale
    user.trigger(page.all_off)
    assert not any(switch.isChecked() for switch in page.gallery.switches)


@pytest.mark.slow
def test_a_rooms_set_goes_to_the_other_recording(user, dirty_file, tmp_path):
    user.open(dirty_file)
    subject = user.desk.item(Recording)
    user.open(saved(dirty_raw(0, 0, seed=4).crop(0, 5), tmp_path / "room_raw.fif"))
    page = _make(user, "empty-room")
    assert page.recordings.currentText() == "dirty_raw.fif"
    user.trigger(page.all_on)
    adjusted = user.desk.result(user.desk.graph.chain(subject)[-1])
    assert _on(adjusted) == ["Empty room grad 1", "Empty room mag 1"]
    assert [card.is_on for card in page.gallery.cards] == [True, True]


def test_a_left_source_is_mapped_on_the_left_with_its_sign(user, dirty_file, tmp_path, answer):
    user.open(dirty_file)
    page, sensors = _make(user, "blinks"), user.desk.current(Recording).sensors
    rows = sensors.of_kind("mag")
    field = patterns()[2][rows] / np.linalg.norm(patterns()[2][rows])
    made = api.Projections((Projection("<b>Left & co", sensors.names_of(rows), field[None]),))
    api.write(made, tmp_path / "left-proj.fif")
    answer(dirty_file, tmp_path / "left-proj.fif")
    user.trigger(page.from_file)
    assert "no file of projections" in user.messages[-1]
    user.trigger(page.from_file)
    assert page.gallery.switches[0].text() == "<b>Left && co"
    left, top, width, height = page.gallery.map_box(0).toRect().getRect()
    pixels = user.pixels(page.gallery)[top : top + height, left : left + width]
    red, blue = where(pixels, "red").mean(axis=0), where(pixels, "blue").mean(axis=0)
    assert max(red[0], blue[0]) < width / 2
    forward = sensors.coils.centres[rows, 1]
    assert (red[1] < blue[1]) == (forward[field.argmax()] > forward[field.argmin()])
