"""From coil signals to a compensated dipole, with no use of the true path."""

import numpy as np

from tests.support import moving_head, oracle, simulate, sss
from workbench import api


def test_tracked_positions_bring_a_dipole_back(note_figure):
    info, rhythm = moving_head.coil_info(), np.sin(2 * np.pi * 11 * np.arange(3000) / 1000)
    truth = moving_head.path(info, 3.0, step=0.5)
    recording = simulate.recording_of(moving_head.moving_raw(info, truth, 3.0, rhythm))
    quiet, origin = api.remove_coil_signals(recording), tuple(oracle.ORIGIN * 1e3)
    plain = sss.dipole_error(api.sss(quiet, origin, movement=False), rhythm)
    moved = sss.dipole_error(
        api.sss(quiet, origin, positions=api.head_positions(recording)), rhythm
    )
    note_figure("mm without and with compensation", [plain, moved])
    assert plain > 5 and moved < 2


def test_without_sss_an_average_has_the_heads_mean_position(note_figure):
    info, wave = moving_head.coil_info(), np.zeros(6000)
    onsets = np.arange(2200, 5800, 300)
    for onset in onsets:
        wave[onset : onset + 101] = np.hanning(101)
    raw = moving_head.moving_raw(info, moving_head.path(info, 6.0, step=0.5), 6.0, wave)
    recording, ones = simulate.recording_of(raw), np.ones_like(onsets)
    events = api.Events(onsets, ones, ones, 1000.0, 6000)
    with api.collecting_warnings() as said:
        tracked, plain = (
            api.fit_dipole(
                api.average(recording, (), (-100, 150), lowpass=40, events=events, track_head=on),
                50,
                **oracle.AS_XFIT,
            )
            for on in (True, False)
        )
    errors = [np.linalg.norm(fit.position[0] - simulate.SOURCE) * 1e3 for fit in (tracked, plain)]
    note_figure("mm: tracked, not", errors)
    assert errors[0] < 2 and errors[1] > 5
    assert tracked.errors[0, -1].trace() > plain.errors[0, -1].trace()
    assert any("their mean position" in each for each in said)
