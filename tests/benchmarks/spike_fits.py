"""200 simulated spikes in a file of ten minutes, fitted by the whole step with its noise."""

from functools import partial

from tests.benchmarks.harness import Row, timed
from tests.benchmarks.spike_detection import spiking
from workbench import api


def measure():
    with spiking(10) as (path, peaks):
        assert len(peaks) == 200
        return fits(api.read(path), peaks)


def fits(recording, peaks):
    spikes = api.mark_spikes(recording, (peaks * 1e3).tolist(), accepted=True)
    filtered = api.filter_recording(recording, highpass=3, lowpass=70)
    rows = []
    for what, data, phase in [
        ("Fit 200 spikes, 306 channels at 1 kHz", recording, "peak"),
        ("Fit 200 spikes on the rising phase", recording, "rising"),
        ("Fit 200 spikes, filtered 3–70 Hz", filtered, "peak"),
    ]:
        rows.append(Row(what, timed(partial(api.fit_spikes, data, spikes, phase), 3)[0], target=2))
    return rows
