"""Cortical power and phase locking at one frequency, and a map whose seed moves."""

import itertools
import time

import mne

from tests.benchmarks.harness import Row, timed
from tests.support import cortical_rhythms as rhythms
from tests.support import imaging, oracle
from workbench import api
from workbench.core.running.parallel import thread_count
from workbench.core.spectral.cortex.maps import spectral_map
from workbench.steps.parameters.trials import trials_of

WINDOW, SFREQ, FREQUENCY = (-400, 600), 500.0, 25


def measure():
    with api.collecting_warnings(), mne.use_log_level("error"):
        forward = imaging.template_forward("cortex", 4.05)
        return [_against_mne(forward), _moving_seed(forward)]


def _trials(count):
    trials = rhythms.noise(count, len(rhythms.times_of(WINDOW, SFREQ)))
    return trials - trials.mean(axis=2, keepdims=True)


def _against_mne(forward):
    trials = _trials(30)
    recording = rhythms.recording_of(trials, WINDOW, SFREQ)
    options = {"window": WINDOW, "band": (FREQUENCY,) * 2, "noise": imaging.covariance()}
    options |= {"decimate": 1, "reject": False, "loose": 0.2, "find_bad": False}
    seconds, (power, _) = timed(
        lambda: [
            api.spectral_image(recording, forward, measure=each, **options)
            for each in ("power", "plf")
        ],
        3,
    )
    epochs, operator = rhythms.for_mne(forward, trials, WINDOW, SFREQ)
    peers = {}
    # It takes too long for a run to warm up to matter.
    for jobs in {1, thread_count()}:
        begin = time.perf_counter()
        theirs, _ = rhythms.by_mne(epochs, operator, FREQUENCY, n_jobs=jobs)
        peers[jobs] = time.perf_counter() - begin
    jobs, first = min(peers, key=peers.get), round((power.start - epochs.tmin) * SFREQ)
    error = oracle.relative_error(power.read(), theirs[:, first : first + power.n_samples])
    note = (
        f"mne's source_induced_power, n_jobs={jobs}, with its operator ready, gives all "
        f"{len(epochs.times)} samples; ours builds its operator twice and gives the "
        f"{power.n_samples} outside the edge zones; power differs by {error:.0e}"
    )
    what = f"Cortical power and PLF, 30 trials, {len(forward.sources):,} sources"
    return Row(what, seconds, peers[jobs], 5, note)


def _moving_seed(forward):
    recording = rhythms.recording_of(_trials(100), WINDOW, SFREQ)
    evoked, seeds = trials_of(recording, (), None, WINDOW, reject=False), itertools.count()
    noise = api.fixed_noise(evoked.sensors)
    seconds, _ = timed(
        lambda: spectral_map(evoked, forward, noise, (0, 0.3), (15, 25), 7, "plv", next(seeds)), 5
    )
    return Row("PLV map after moving the seed, 100 trials, 300 ms by 10 Hz", seconds, target=1)
