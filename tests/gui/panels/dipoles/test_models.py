"""The Model page of the Dipoles workspace."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint

from tests.support.sources import average, bumps, errors
from tests.support.window import where
from workbench import api

REFERENCE = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3


def opened(user, path):
    user.open(path)
    user.tab(user.workspace("Dipoles").tabs, "Model")
    return user.panel.model


def in_hand(user):
    return user.desk.result(user.desk.fit_in_hand())


def test_the_one_button_and_a_switch(user, data):
    page = opened(user, data / "vectorview" / "left_auditory-ave.fif")
    red = len(where(user.pixels(page.traces), "red"))
    user.fit_as_xfit()
    user.click(page.propose)
    model = in_hand(user)
    at_90 = np.abs(model.times - 0.09).argmin()
    assert errors(model.dipoles.position, REFERENCE).max() < 10
    assert page.waveforms.panes[1].values[0, at_90] > 95
    assert len(where(user.pixels(page.traces), "red")) > red + 500
    assert page.bar.sizeHint().width() <= page.bar.width()
    box = page.switches.visualItemRect(page.switches.item(0))
    user.click(page.switches.viewport(), QPoint(box.left() + 10, box.center().y()))
    assert not in_hand(user).enabled[0] and page.waveforms.panes[1].values[0, at_90] < 90
    user.press("Ctrl+Z")
    assert len(page.waveforms.panes[0].values) == len(model.dipoles)


@pytest.mark.slow
def test_a_model_from_single_fits_uses_all_channels(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    panel = user.workspace("Dipoles")
    user.fill("time", "90")
    for side in ("Left", "Right"):
        user.choose(panel.selection, side)
        user.click(user.form.run_button)
    user.tab(panel.tabs, "Model")
    user.pick(panel.model.more.menu(), "Start from the single fits")
    started = in_hand(user).dipoles
    assert len(started) == 2 and len(started.channels) == 102


@pytest.mark.slow
def test_adding_refitting_music_and_applying(user, tmp_path):
    first, second = average(bumps(80, 105, 130), 0.3), average(bumps(None, 200, None), name="late")
    api.write(api.Averages((first, second)), tmp_path / "x-ave.fif")
    page = opened(user, tmp_path / "x-ave.fif")
    for time in (0.08, 0.105, 0.13):
        user.click(page.waveforms, (float(page.waveforms.x_of(time)), 60))
        user.trigger(page.add)
    user.trigger(page.refit)
    assert page.switches.count() == 3 and errors(in_hand(user).dipoles.position).max() < 5
    user.choose(page.subspace, "Subspace 2")
    user.trigger(page.rap)
    assert in_hand(user).subspace == 2
    user.choose(page.subspace, "Auto")
    user.trigger(page.rap)
    assert len(in_hand(user).correlations) == 3
    user.pick(page.more.menu(), "Apply to late")
    dipoles = in_hand(user).dipoles
    assert user.panel.evoked.name == "late" and dipoles.position[dipoles.amplitude.argmax(), 0] > 0


@pytest.mark.slow
def test_from_the_single_fits_to_the_recording(demo):
    demo.tab(demo.workspace("Dipoles").tabs, "Model")
    page = demo.panel.model
    demo.pick(page.more.menu(), "Start from the single fits")
    count = len(in_hand(demo).dipoles)
    demo.pick(page.more.menu(), "Apply to the recording")
    assert in_hand(demo).waveforms.shape == (count, demo.desk.current(api.Recording).n_samples)
    assert len(page.waveforms.times) == in_hand(demo).waveforms.shape[1]
