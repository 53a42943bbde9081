"""A call of each step that can take long, on simulated data whose size can be chosen."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from tests.support import moving_head, simulate
from workbench import api
from workbench.core.data.estimate import StoredActivity
from workbench.demo import patient
from workbench.demo.mri import write_mri
from workbench.study.steps.step import find_step

_LAP_SECONDS = 30


@dataclass(frozen=True)
class _Looped:
    """Any length from little memory, so that what a step holds is the step's own."""

    samples: np.ndarray

    def read(self, start, stop, channels):
        length = self.samples.shape[1]
        laps = range(start // length * length, stop, length)
        pieces = [self.samples[channels, max(start - lap, 0) : stop - lap] for lap in laps]
        return np.concatenate(pieces, axis=1, dtype=float)


def _moving():
    info = moving_head.coil_info()
    return simulate.recording_of(moving_head.moving_raw(info, moving_head.path(info, 4), 4))


@cache
def _lap(simulation):
    recording = simulation()
    count = min(recording.n_samples, round(_LAP_SECONDS * recording.sfreq))
    return replace(recording, source=_Looped(recording.read(0, count).astype(np.float32)))


@dataclass
class Inputs:
    """Recordings of `seconds`, with a trial for each second or so; sources `spacing` mm apart;
    and `dipoles` fits. Each input is made when it is first asked for."""

    seconds: float = 600
    spacing: float = 5
    dipoles: int = 240
    folder: Path | None = None

    def _long(self, simulation):
        lap = _lap(simulation)
        return replace(lap, n_samples=round(self.seconds * lap.sfreq))

    @cached_property
    def raw(self):
        return api.mark_bad(self._long(patient.simulate_patient), [patient.BAD_CHANNEL])

    @cached_property
    def rest(self):
        marked = api.mark_bad(self._long(patient.simulate_rest), [patient.BAD_CHANNEL])
        return api.filter_recording(marked, 2, 70)

    @cached_property
    def moving(self):
        return self._long(_moving)

    @cached_property
    def poses(self):
        return moving_head.path(moving_head.coil_info(), self.seconds, step=0.1)

    @cached_property
    def compensated(self):
        return api.sss(self.moving, positions=self.poses)

    @cached_property
    def tone(self):
        return api.average(self.raw, ["1"], reject=False)

    @cached_property
    def noise(self):
        return api.noise_covariance(self.tone)

    @cached_property
    def template(self):
        return api.template_anatomy(self.raw)

    @cached_property
    def fit(self):
        return api.coregister(self.raw, self.template)

    @cached_property
    def cortex(self):
        return api.forward(self.raw, trans=self.fit, spacing=self.spacing)

    @cached_property
    def volume(self):
        return api.forward(self.raw, trans=self.fit, kind="volume", spacing=self.spacing)

    @cached_property
    def estimate(self):
        return api.image(self.tone, self.cortex, noise=self.noise)

    @cached_property
    def region(self):
        return api.region(self.cortex, centre=(-50, -15, 5), radius=20)

    @cached_property
    def bem(self):
        return api.head_model(self.raw, "bem-1", self.fit)

    @cached_property
    def last_fit(self):
        return 50 + (self.dipoles - 1) * 1e3 / self.raw.sfreq

    @cached_property
    def slow_tone(self):
        return api.average(self.raw, ["1"], (-100, self.last_fit + 50), reject=False)

    @cached_property
    def fits(self):
        return api.fit_dipole(self.slow_tone, 50, until=self.last_fit)

    @cached_property
    def model(self):
        return api.propose_model(self.tone, most=2)

    @cached_property
    def spikes(self):
        return api.review_spikes(api.find_spikes(self.rest), accept_above=0)

    @cached_property
    def mri(self):
        return write_mri(self.folder, patient.LESION)

    @cached_property
    def subject(self):
        return api.segment(self.mri.t1)

    @cached_property
    def on_mri(self):
        return api.coregister(self.raw, self.subject)

    @cached_property
    def lesion(self):
        return api.grow_lesion(self.subject, self.mri.lesion)

    @cached_property
    def trials(self):
        return find_step("virtual-sensor")(self.raw, ["1"], reject=False)


def _given(*positional, **keywords):
    return positional, keywords


_ONE, _BOTH = {"event": ["1"], "reject": False}, {"event": ["1"], "versus": ["2"], "reject": False}
_MUSCLE, _TAGS = {"reference": patient.EMG}, [12, 15]
_SPANS = {"active": (0, 400), "control": (-400, 0), **_ONE}

# The step's name comes first; what follows a comma tells its calls apart.
CALLS = {
    "events": lambda d: _given(d.raw),
    "suggest-bads": lambda d: _given(d.raw),
    "average": lambda d: _given(d.raw, highpass=1, lowpass=40),
    "average, median": lambda d: _given(d.raw, also=["median"]),
    "rejections": lambda d: _given(d.raw),
    "covariance": lambda d: _given(d.raw),
    "covariance, trials": lambda d: _given(d.tone),
    "find-heartbeats": lambda d: _given(d.raw, "MEG"),
    "find-blinks": lambda d: _given(d.raw, "MEG"),
    "make-projections": lambda d: _given(d.raw),
    "ica": lambda d: _given(d.raw),
    "remove-components": lambda d: _given(d.raw),
    "find-sss-bads": lambda d: _given(d.raw),
    "sss": lambda d: _given(d.raw, detect_bads=True),
    "spectrum, tSSS": lambda d: _given(api.sss(d.raw, temporal=10_000)),
    "head-positions": lambda d: _given(d.moving),
    "annotate-movement": lambda d: _given(d.moving, d.poses),
    "sss, movement": lambda d: _given(d.moving, positions=d.poses),
    "spectrum, movement": lambda d: _given(d.compensated),
    "spectrum, coils removed": lambda d: _given(api.remove_coil_signals(d.moving)),
    "propose-cleaning": lambda d: _given(d.raw),
    "spectrum": lambda d: _given(d.raw),
    "spectrum, multitaper": lambda d: _given(d.raw, method="multitaper"),
    "coherence": lambda d: _given(d.raw, **_MUSCLE),
    "tfr": lambda d: _given(d.raw, **_ONE),
    "tse": lambda d: _given(d.raw, **_ONE),
    "cluster-test": lambda d: _given(d.raw, **_BOTH),
    "tfr-cluster-test": lambda d: _given(d.raw, channels=["Left-parietal"], **_BOTH),
    "phase-locking": lambda d: _given(d.raw, channels=["Left-parietal"], **_ONE),
    "phase-locking-contrast": lambda d: _given(d.raw, channels=["Left-parietal"], **_BOTH),
    "bootstrap": lambda d: _given(d.tone, 100),
    "map-function": lambda d: _given(d.raw, event=["2"], side="right"),
    "map-function, language": lambda d: _given(d.raw, "language", event=["1"], search=(50, 300)),
    "apply-model": lambda d: _given(d.raw, d.model),
    "find-spikes": lambda d: _given(d.rest),
    "kurtosis-image": lambda d: _given(d.rest),
    "find-similar-spikes": lambda d: _given(d.rest, 1e3 * d.spikes.onsets[0]),
    "fit-spikes": lambda d: _given(d.rest, d.spikes),
    "cluster-spikes": lambda d: _given(d.rest, d.spikes),
    "virtual-sensor": lambda d: _given(d.raw, **_ONE),
    "trial-waveforms": lambda d: _given(d.raw, regions=[d.region], forward=d.cortex, **_ONE),
    "trial-power": lambda d: _given(d.trials),
    "tag-amplitudes": lambda d: _given(d.raw, _TAGS),
    "tag-map": lambda d: _given(d.raw, d.cortex, _TAGS),
    "coherence-map": lambda d: _given(d.raw, d.cortex, **_MUSCLE),
    "coherent-sources": lambda d: _given(d.raw, d.cortex, **_MUSCLE),
    "spectral-image": lambda d: _given(d.raw, d.cortex, **_ONE),
    "spectral-map": lambda d: _given(d.raw, d.cortex, measure="plv", **_ONE),
    "connectivity": lambda d: _given(d.raw, d.cortex, measure="envelope"),
    "region-spectra": lambda d: _given(d.raw, d.cortex),
    "lcmv": lambda d: _given(d.raw, d.volume, **_ONE),
    "lcmv-power": lambda d: _given(d.raw, d.volume, **_SPANS),
    "virtual-channels": lambda d: _given(d.raw, d.volume, **_ONE),
    "dics": lambda d: _given(d.raw, d.volume, **_SPANS),
    "dics-coherence": lambda d: _given(d.raw, d.volume),
    "template": lambda d: _given(d.raw),
    "coregister": lambda d: _given(d.raw, d.template),
    "head-model": lambda d: _given(d.raw, "bem-1", d.fit),
    "source-space": lambda d: _given(d.template, spacing=d.spacing),
    "forward": lambda d: _given(d.raw, trans=d.fit, kind="volume", spacing=d.spacing),
    "forward, BEM": lambda d: _given(d.raw, trans=d.fit, head=d.bem, spacing=d.spacing),
    "sensitivity": lambda d: _given(d.volume),
    "image": lambda d: _given(d.tone, d.volume, noise=d.noise),
    "image, sLORETA": lambda d: _given(d.tone, d.volume, method="sloreta", noise=d.noise),
    "image, LORETA": lambda d: _given(d.tone, d.volume, method="loreta", noise=d.noise),
    "image, MCE": lambda d: _given(d.tone, d.volume, method="mce", noise=d.noise),
    "resolution": lambda d: _given(d.estimate, point=(-50, -15, 5)),
    # Repeated noise does not average out, which this step would notice.
    "corrected-threshold": lambda d: _given(replace(d, seconds=_LAP_SECONDS).estimate),
    "source-peaks": lambda d: _given(d.estimate),
    "morph": lambda d: _given(d.estimate),
    "region-waveforms": lambda d: _given(d.estimate, [d.region]),
    "source-cluster-test": lambda d: _given(_subjects(d.estimate), span=(50, 150)),
    "tomography": lambda d: _given(d.tone, d.volume, noise=d.noise, span=(80, 120)),
    "fit-dipole": lambda d: _given(d.slow_tone, 50, until=d.last_fit),
    "fit-dipole, BEM": lambda d: _given(d.slow_tone, 50, until=d.last_fit, head=d.bem),
    "dipole-table": lambda d: _given(d.fits, d.fit),
    "review-dipoles": lambda d: _given(d.fits, ["accept all"]),
    "propose-model": lambda d: _given(d.tone),
    "music": lambda d: _given(d.tone, subspace=2),
    "track-dipoles": lambda d: _given(d.tone, span=(0, 200)),
    "field-map": lambda d: _given(d.tone, 100, kind="scalp"),
    "segment": lambda d: _given(api.read(d.mri.t1)),
    "find-vessels": lambda d: _given(d.subject, api.read(d.mri.angiogram)),
    "grow-lesion": lambda d: _given(d.subject, d.mri.lesion),
    "lesion-distances": lambda d: _given(d.lesion, [d.fits], d.on_mri),
    "navigator-images": lambda d: _given([api.review_dipoles(d.fits, ["accept all"])], d.on_mri),
}


def _subjects(estimate, count=12):
    random = np.random.default_rng(0)
    shape = count, len(estimate.sources), estimate.n_samples
    noise = random.standard_normal(shape, np.float32)
    return [replace(estimate, activity=StoredActivity(each), signed=True) for each in noise]


def prepared(name, inputs):
    """The call of that name, with its inputs made."""
    with api.collecting_warnings():
        positional, keywords = CALLS[name](inputs)
    step = find_step(name.partition(",")[0])

    def call():
        with api.collecting_warnings():
            return step(*positional, **keywords)

    return call
