"""An on-scalp recording in the window, from its file to its maps."""

import numpy as np
import pytest

from tests.support import on_scalp, simulate
from tests.support.window import where
from workbench import api
from workbench.gui.panels.browse.cleaning import ChainProposal
from workbench.gui.views.maps.channel_map import ChannelMap


@pytest.mark.slow
@pytest.mark.usefixtures("quiet_mne")
def test_a_fil_recording_is_cleaned_averaged_and_mapped(user, tmp_path):
    info = on_scalp.round_array(40)
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])[:, 0]
    user.open(on_scalp.write_fil(on_scalp.session_raw(info, field, 0, trials=30), tmp_path))
    browse = user.panel
    switches = browse.cleaning.switches
    assert switches["hfc"].isVisible() and not switches["sss"].isVisible()
    assert 0.01 < (user.pixels(browse.traces).sum(axis=2) < 500).mean() < 0.4
    user.trigger(browse.cleaning.propose)
    user.click(user.window.findChild(ChainProposal).go)
    assert {name for name, box in switches.items() if box.isChecked()} == {"hfc", "gradients"}
    assert np.median(browse.recording.read(0, 2000)[:120].std(axis=1)) < 2e-13

    user.click(user.step("Average", "Average").run_button)
    maps = user.workspace("Field maps")
    user.desk.cursor.set_latency(0.1)
    user.wait()
    assert maps.kinds.currentText() == "Array"
    pixels = user.pixels(maps.flat)
    assert np.median(where(pixels, "red")[:, 0]) < pixels.shape[1] / 2  # The source is on the left.

    user.click(user.step("Rhythms", "Spectrum").run_button)
    power = next(each for each in user.panel.findChildren(ChannelMap) if each.isVisible())
    shown = {}
    for axis in ("Tangential 2", "Radial"):
        user.click(power, power.axis_boxes()[axis].center().toPoint())
        assert power.axis == axis
        shown[axis] = user.pixels(power)
    assert (shown["Radial"] != shown["Tangential 2"]).any(axis=2).mean() > 0.02
    assert not user.window.error.isVisible() and user.desk.item(api.Averages)
