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
