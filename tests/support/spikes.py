"""Simulated epileptic spikes over a restless background. Fields come from mne's forward model."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from scipy.signal import oaconvolve

from tests.support import artefacts, oracle, simulate


class Focus(NamedTuple):
    """A dipole (head frame, m) that fires `lag` s after each event, `gain` times the usual size."""

    position: tuple[float, float, float]
    direction: tuple[float, float, float] = (0.0, 0.3, 1.0)
    lag: float = 0.0
    gain: float = 1.0


class Simulated(NamedTuple):
    """`peaks` (n,) are the events' seconds from the first sample; `moments` (foci, 3) are in Am."""

    raw: mne.io.RawArray
    peaks: np.ndarray
    moments: np.ndarray

    @property
    def recording(self):
        return simulate.recording_of(self.raw)


LEFT = Focus((-0.055, 0.015, 0.05))
MIRROR = Focus((0.055, 0.015, 0.05), lag=0.02, gain=0.8)

# What "the background" may mean: each gives a field's size over the channels' deviations.
READINGS = {
    "best channel": lambda field, spread, grad: (field / spread).max(),
    "gradiometer": lambda field, spread, grad: field[grad].max() / np.median(spread[grad]),
    "magnetometer": lambda field, spread, grad: field[~grad].max() / np.median(spread[~grad]),
    "whole helmet": lambda field, spread, grad: np.sqrt(np.mean((field / spread) ** 2)),
}
_RHYTHMS = (  # Place, frequency, share of the second harmonic, nAm.
    ((-0.015, -0.055, 0.06), 10.0, 0.0, 30),
    ((0.02, -0.05, 0.065), 9.5, 0.0, 30),
    ((-0.04, 0.0, 0.09), 11.0, 0.4, 15),
    ((0.04, 0.0, 0.09), 20.0, 0.0, 10),
    ((0.0, 0.045, 0.085), 6.0, 0.0, 15),
)


def shape(lags, random):
    """A spike or sharp wave that peaks at 1 at lag 0 s, perhaps with a trough and a slow wave."""
    rise = np.exp(random.uniform(np.log(0.005), np.log(0.022)))
    fall = rise * random.uniform(1.0, 1.7)

    def bump(at, width):
        return np.exp(-(((lags - at) / width) ** 2) / 2)

    wave = bump(0, np.where(lags < 0, rise, fall))
    wave -= random.choice([0, 0.3, 0.5]) * bump(3 * fall, 1.3 * fall)
    wave += random.choice([0, -0.3, -0.5, 0.3]) * bump(0.13 + 3 * fall, random.uniform(0.04, 0.07))
    return wave / wave.max()


def _field(position, direction):
    """The field (306,) of a unit tangential dipole, and its moment."""
    radial = np.array(position) - oracle.ORIGIN
    moment = np.cross(radial, np.cross(direction, radial))
    moment /= np.linalg.norm(moment)
    return moment @ _lead(tuple(position)), moment


@cache
def _lead(position):
    return oracle.lead_field(simulate.helmet_info(), np.array([position]))[0]


@cache
def _brain(sources):
    return simulate.fields(
        simulate.helmet_info(), *simulate.random_dipoles(sources, 8, 0.04, 0.075)
    )


def coloured(random, rows, count, gain):
    noise = np.fft.irfft(gain * np.fft.rfft(random.standard_normal((rows, count))), count)
    return noise / noise.std()


def background(count, sfreq, random, sources=300, sensor_noise=1.0):
    """Samples (306, count): 1/f activity all over the brain, waxing rhythms and sensor noise."""
    hertz, times = np.fft.rfftfreq(count, 1 / sfreq), np.arange(count) / sfreq
    mixing = _brain(sources) * 2 / np.sqrt(sources)
    if sources > 306:  # The same covariance from fewer signals.
        mixing = np.linalg.qr(mixing.T, mode="r").T
    pink = 1 / np.sqrt((1 + hertz) * (1 + (hertz / 40) ** 2))
    samples = mixing @ coloured(random, mixing.shape[1], count, pink)
    for place, frequency, harmonic, size in _RHYTHMS:
        swell, drift = coloured(random, 2, count, np.exp(-((hertz / 0.7) ** 2)))
        phase = 2 * np.pi * frequency * times + drift
        wave = np.logaddexp(0, 2 * swell) * (np.cos(phase) + harmonic * np.cos(2 * phase))
        samples += np.outer(_field(place, (1.0, 0.5, 0.2))[0], size * 1e-9 * wave)
    # 3 fT/cm and 3 fT a root hertz.
    floor = np.where(_is_grad(), 3e-13, 3e-15)[:, None] * np.sqrt(sfreq / 2) * sensor_noise
    return samples + floor * random.standard_normal(samples.shape)


def _is_grad():
    return np.array(simulate.helmet_info().get_channel_types()) == "grad"


def train(times, waves, count, sfreq, random):
    pulses, half = np.zeros(count), round(0.5 * sfreq)
    pulses[(times[times * sfreq < count] * sfreq).astype(int)] = 1
    pulses *= random.uniform(0.8, 1.2, count)
    return oaconvolve(pulses, artefacts.train([half], waves, 2 * half + 1, sfreq), "same")


def simulated_spikes(
    seconds=60.0,
    count=20,
    foci=(LEFT,),
    size=5.0,
    reading="best channel",
    sfreq=300.0,
    seed=0,
    together=True,
    heart=2.0,
    eyes=1.5,
    jumps=3,
    electrodes=True,
    **of_background,
):
    """`count` spikes whose peak is `size` times the background, by one of the `READINGS`.

    All `foci` fire in each event if `together`, and otherwise in turn. The head is the sphere at
    `oracle.ORIGIN`. `heart` and `eyes` scale artefacts of 1 and 2 pT.
    """
    random, n = np.random.default_rng(seed), round(seconds * sfreq)
    meg, grad = background(n, sfreq, random, **of_background), _is_grad()
    spread, slot = meg.std(axis=1), (seconds - 2) / max(count, 1)
    peaks = np.round((1 + slot * (np.arange(count) + random.uniform(0.2, 0.8, count))) * sfreq)
    peaks, moments = peaks / sfreq, []
    for number, focus in enumerate(foci):
        field, moment = _field(focus.position, focus.direction)
        amount = focus.gain * size / READINGS[reading](np.abs(field), spread, grad)
        moments.append(amount * moment)
        for event, peak in enumerate(peaks):
            if together or event % len(foci) == number:
                near = np.arange(round((peak - 0.3) * sfreq), round((peak + 0.7) * sfreq))
                wave = shape(near / sfreq - peak - focus.lag, np.random.default_rng([seed, event]))
                meg[:, near] += amount * np.outer(field, wave)
    of_heart, of_eyes = artefacts.patterns()[:2]
    beat_times = np.cumsum(random.uniform(0.78, 0.92, int(seconds * 2)))
    blink_times = np.cumsum(random.uniform(1.0, 7.0, int(seconds)))
    beats = heart * train(beat_times, artefacts.QRS + artefacts.T_WAVE, n, sfreq, random)
    blinks = eyes * train(blink_times, artefacts.BLINK, n, sfreq, random)
    meg += np.outer(of_heart, beats) + np.outer(of_eyes, blinks)
    for row in random.integers(306, size=jumps):
        meg[row, random.integers(n) :] += (
            spread[row] * random.choice([-1, 1]) * 10 ** random.uniform(0.7, 2.5)
        )
    leads = [1e-3 * beats, 2e-4 * blinks] + 1e-5 * random.standard_normal((2, n))
    info = simulate.helmet_info(sfreq, ECG="ecg", EOG="eog")
    raw = mne.io.RawArray(np.vstack([meg, leads]), info, first_samp=4321, verbose="error")
    return Simulated(raw if electrodes else raw.pick("meg"), peaks, np.array(moments))


TEN_TWENTY = [
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"),
    *("C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"),
]
RADIAL = (-0.058, 0.015, 0.045)


@cache
def _cap():
    """The info of 64 electrodes on a sphere, and mne's potentials (64, 201) of a radial dipole at
    `RADIAL` and of others all over the brain."""
    montage = mne.channels.make_standard_montage("biosemi64", head_size=0.09)
    places = {name: at + oracle.ORIGIN for name, at in montage.get_positions()["ch_pos"].items()}
    info = mne.create_info(list(places), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    sources = np.vstack([RADIAL, simulate.random_dipoles(200, 9, 0.04, 0.07)[0]])
    moments = np.random.default_rng(9).standard_normal(sources.shape)
    moments[0] = RADIAL - oracle.ORIGIN
    grid = mne.setup_volume_source_space(pos={"rr": sources, "nn": moments}, verbose="error")
    sphere = mne.make_sphere_model(oracle.ORIGIN, 0.09, verbose="error")
    lead = mne.make_forward_solution(info, None, grid, sphere, verbose="error")["sol"]["data"]
    return info, np.einsum("cni,ni->cn", lead.reshape(64, -1, 3), moments)


def with_eeg(raw, peaks, size=8.0, seed=0, wave=shape):
    """`raw` with 64 electrodes, in which a radial focus fires at `peaks` (s), `size` times their
    background of 10 µV."""
    (cap, fields), random, sfreq = _cap(), np.random.default_rng([seed, 1]), raw.info["sfreq"]
    hertz = np.fft.rfftfreq(raw.n_times, 1 / sfreq)
    pink = 1 / np.sqrt((1 + hertz) * (1 + (hertz / 40) ** 2))
    samples = np.linalg.qr(fields[:, 1:].T, mode="r").T @ coloured(random, 64, raw.n_times, pink)
    samples = samples / samples.std() + 0.1 * random.standard_normal(samples.shape)
    course = sum((wave(raw.times - peak, random) for peak in peaks), 0 * raw.times)
    samples += np.outer(size * fields[:, 0] / np.abs(fields[:, 0]).max(), course)
    info = mne.Info(
        **dict(raw.info) | {k: raw.info[k] + cap[k] for k in ("chs", "ch_names", "nchan")}
    )
    samples = np.vstack([raw.get_data(), 1e-5 * samples])
    return mne.io.RawArray(samples, info, raw.first_samp, verbose="error")


def tally(found, peaks, within=0.05):
    """How many of the true `peaks` (s) are among the onsets `found`, and how many others are."""
    near = np.abs(np.asarray(found)[:, None] - peaks) <= within
    hits = int(near.any(axis=0).sum())
    return hits, len(found) - hits
