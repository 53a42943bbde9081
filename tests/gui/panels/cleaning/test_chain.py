import numpy as np
import pytest
from PySide6.QtWidgets import QToolBar

from tests.support import moving_head, simulate, systems
from tests.support.window import where
from workbench import api
from workbench.gui.panels.browse.cleaning import ChainProposal


def steps(user):
    return [each.step for each in user.desk.graph.chain(user.desk.item(api.Recording))]


@pytest.mark.slow
def test_switches_clean_in_a_fixed_order_and_show_what_they_removed(demo):
    browse = demo.workspace("Browse")
    cleaning, untouched = browse.cleaning, browse.recording.read(0, 600)
    assert not cleaning.compare.isEnabled()
    demo.click(cleaning.switches["heartbeats"])
    demo.click(cleaning.switches["sss"])
    assert steps(demo) == ["read", "mark-bad", "sss", "projections", "filter"]
    assert not any(map(demo.desk.is_stale, demo.desk.graph.chain(demo.desk.item(api.Recording))))
    assert {name for name, box in cleaning.switches.items() if box.isChecked()} == {
        "sss",
        "heartbeats",
    }
    assert browse.recording.sensors.sss_rank < 100
    plain = len(where(demo.pixels(browse.traces), "red"))
    demo.trigger(cleaning.compare)
    assert len(where(demo.pixels(browse.traces), "red")) > plain + 2000
    np.testing.assert_array_equal(cleaning.before.read(0, 600), untouched)
    before, after = (browse.spectrum.series[f"fT/√Hz{end}"][1] for end in (", before", ""))
    assert np.nansum(after**2) < 0.9 * np.nansum(before**2)
    for bar in browse.findChildren(QToolBar):
        assert not bar.isVisible() or bar.sizeHint().width() <= bar.width()
    demo.click(cleaning.switches["heartbeats"])
    assert ("MEG 1043", "rebuilt") in [each[:2] for each in browse.bads.table.rows]
    for marks in (("MEG 0113", "MEG 1043"), ("MEG 1043",)):  # A mark keeps the earlier ones.
        demo.click(browse.traces, (40, browse.traces.y_of(0)))
        assert demo.desk.adjustment(api.Recording, api.mark_bad)["bad"] == marks
    demo.click(cleaning.switches["sss"])
    np.testing.assert_array_equal(browse.recording.read(0, 600), untouched)
    demo.press("Ctrl+Z")
    assert cleaning.switches["sss"].isChecked()


def test_a_switch_that_cannot_go_on_says_why_and_stays_off(demo):
    switch = demo.workspace("Browse").cleaning.switches["movement"]
    demo.click(switch)
    assert "coil" in demo.window.error.text
    assert not switch.isChecked() and "sss" not in steps(demo)


def test_the_preset_says_what_it_will_do_and_is_one_change(user, data):
    user.open(data / "maxfilter/test_move_anon_erm_raw.fif")
    user.trigger(user.panel.cleaning.propose)
    dialog = user.window.findChild(ChainProposal)
    assert list(dialog.ticks) == ["sss"]
    user.click(dialog.go)
    assert not user.panel.recording.sensors.needs_sss
    assert user.panel.cleaning.before.sensors.needs_sss
    user.press("Ctrl+Z")
    assert steps(user) == ["read"]


def test_sss_is_neither_proposed_nor_switched_on_where_it_harms(user, data):
    user.open(data / systems.FILES["KIT"])
    for name in ("sss", "tsss"):
        user.click(switch := user.panel.cleaning.switches[name])
        assert "raise the sensors' noise" in user.window.error.text
        assert not switch.isChecked() and steps(user) == ["read"]


def checked(user):
    return {name for name, box in user.panel.cleaning.switches.items() if box.isChecked()}


@pytest.fixture
def coils_running(tmp_path):
    info = moving_head.coil_info()
    raw = moving_head.moving_raw(info, moving_head.path(info, 1.5, step=0.5), 1.5)
    return simulate.saved(raw, tmp_path / "moving_raw.fif")


@pytest.mark.slow
def test_the_switches_show_and_undo_what_sss_does_with_running_coils(user, coils_running):
    user.open(coils_running)
    switches = user.panel.cleaning.switches
    user.click(switches["sss"])
    assert checked(user) == {"coils", "sss", "movement"}
    quiet = user.panel.recording.read(0, 300)[:306].std()
    user.click(switches["movement"])
    assert not user.panel.recording.sensors.sss.movement_compensated
    user.click(switches["coils"])
    assert checked(user) == {"sss"}
    assert user.panel.recording.read(0, 300)[:306].std() > 10 * quiet


@pytest.mark.parametrize("unticked", ["movement", "coils"])
def test_what_is_unticked_in_the_proposal_stays_undone(user, coils_running, unticked):
    user.open(coils_running)
    user.trigger(user.panel.cleaning.propose)
    dialog = user.window.findChild(ChainProposal)
    user.click(dialog.ticks[unticked])
    user.click(dialog.go)
    assert checked(user) == {"coils", "sss", "movement"} - {unticked}
