"""200 simulated spikes in a file of ten minutes, fitted by the whole step with its noise."""

from functools import partial

from tests.benchmarks.harness import Row, timed
from tests.benchmarks.long_recording import long_recording
from workbench import api


def measure():
    recording = api.read(long_recording(10))
    spikes = api.mark_spikes(recording, [500 + 3000 * k for k in range(200)], accepted=True)
    filtered = api.filter_recording(recording, highpass=3, lowpass=70)
    rows = []
    for what, data, phase in [
        ("Fit 200 spikes, 306 channels at 1 kHz", recording, "peak"),
        ("Fit 200 spikes on the rising phase", recording, "rising"),
        ("Fit 200 spikes, filtered 3–70 Hz", filtered, "peak"),
    ]:
        rows.append(Row(what, timed(partial(api.fit_spikes, data, spikes, phase), 3)[0], target=2))
    return rows
