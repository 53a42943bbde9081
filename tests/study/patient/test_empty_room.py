"""Why an empty room is not the default noise. The spikes are simulated by mne, in a real head."""

import numpy as np
import pytest

from tests.support.simulate import recording_of
from tests.truth import imaging, sessions
from tests.truth.heads import true_head
from workbench import api


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_a_recordings_own_noise_locates_a_weak_spike_better(data, quiet_mne, note_figure):
    head, model = true_head(data, "sample"), imaging.forward(data, "sample")
    spike = 100e-9 * np.exp(-0.5 * ((np.arange(4000) / sessions.SFREQ - 10) / 0.015) ** 2)
    errors = {"auto": [], data / "vectorview/test_erm-cov.fif": []}
    for seed, (place, _, field) in enumerate(zip(*head.sources(16, 9100), strict=True)):
        samples = sessions.noise(data, head.info, len(spike), seed) + np.outer(field, spike)
        recording = recording_of(sessions.raw_of(head.info, samples))
        for noise, found in errors.items():
            estimate = api.image(recording, model, noise=noise, span=(10_000, 10_000))
            found.append(imaging.miss(estimate, model, place))
    own, room = map(np.median, errors.values())
    note_figure("own noise and empty room, mm", [own, room])
    assert own < min(room, 10)
