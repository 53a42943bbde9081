"""Simulated runs of a patient with epilepsy: MEG, EEG and ECG of a real head, by mne's models.

The background has the measured covariance of MEG and EEG together. Rhythms, heartbeats, blinks,
saccades, bursts of muscle and popping electrodes are added to it.
"""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from tests.support import artefacts
from tests.support.simulate import recording_of
from tests.support.spikes import coloured, shape, train
from tests.truth import eeg, sessions
from tests.truth.clinic import MIRROR, place_of, under_the_skull
from tests.truth.heads import true_head
from workbench.core.data.geometry import unit

MEG, EEG = slice(306), slice(306, 366)
ROWS = {"meg": MEG, "eeg": EEG}
READING_BAND = (3.0, 70.0)
SHIFTS = ((0.0, 0.0, 0.0), (0.007, -0.004, -0.005), (-0.005, 0.003, -0.005))
"""Of the head in the helmet (m). The last two lie 14 mm apart."""
_BEST = 3
_RHYTHMS = (  # Area, side, frequency, share of the second harmonic, nAm.
    ("visual", 1, 10.0, 0.0, 25),
    ("visual", MIRROR, 9.5, 0.0, 25),
    ("hand", 1, 11.0, 0.4, 12),
    ("hand", MIRROR, 20.0, 0.0, 8),
    ("broca", 1, 6.0, 0.0, 12),
)


class Seat(NamedTuple):
    """A head at one place in the helmet. Its foci have `positions` (n, 3) and unit `moments`
    (n, 3) in the head frame, and `fields` (n, 366). `rhythms` (5, 366) are other fields."""

    info: mne.Info
    positions: np.ndarray
    moments: np.ndarray
    fields: np.ndarray
    rhythms: np.ndarray


class Run(NamedTuple):
    """Spikes peak at `peaks` (n,), in s from the first sample. Each comes from one of the `foci`
    (n,), which are rows of `positions`, with one of the `strengths` (n,) in Am."""

    raw: mne.io.RawArray
    peaks: np.ndarray
    foci: np.ndarray
    positions: np.ndarray
    strengths: np.ndarray

    @property
    def recording(self):
        return recording_of(self.raw)


def temporal_foci(data, name, seed):
    """A left and a right place (2, 3), which are no mirror images."""
    random = np.random.default_rng([seed, 5])
    left, right = (place_of(data, name, "auditory", random) - [0, 0, 0.012] for _ in range(2))
    return np.array([under_the_skull(data, name, each, 0.012) for each in (left, right * MIRROR)])


def seated(data, name, positions, radial=False, shift=SHIFTS[0], seed=0):
    """The foci that are `radial` point the way that the MEG sees least, and the others across it.

    One `seed` gives the same moments and digitised points at every `shift`.
    """
    head, random = true_head(data, name), np.random.default_rng([seed, 6])
    rhythmic = [place_of(data, name, area, random) * side for area, side, *_ in _RHYTHMS]
    places = np.vstack([positions, [under_the_skull(data, name, each) for each in rhythmic]])
    info, count = eeg.digitised(data, name, seed), len(positions)
    magnetic = head.lead(places)
    axes = np.linalg.svd(magnetic, full_matrices=False)[0]
    moments = unit(np.einsum("nik,nk->ni", axes[..., :2], random.standard_normal((len(axes), 2))))
    moments[:count] = np.where(np.reshape(radial, (-1, 1)), axes[:count, :, 2], moments[:count])
    if np.any(shift):
        pose = mne.transforms.translation(*-np.array(shift)) @ info["dev_head_t"]["trans"]
        moved = {"dev_head_t": mne.transforms.Transform("meg", "head", pose)}
        info = mne.Info(**dict(info) | moved)
        magnetic = head.lead(places, mne.Info(**dict(head.info) | moved))
    lead = np.concatenate([magnetic, eeg.potentials(data, name, eeg.USUAL_SKULL, places)], axis=2)
    fields = np.einsum("ni,nic->nc", moments, lead)
    return Seat(info, places[:count], moments[:count], fields[:count], fields[count:])


def _background(data, seat, count, sfreq, random, slow):
    """Slow noise forgets itself in 150 ms. The other kind has a spectrum of 1/f up to 40 Hz."""
    hertz, times = np.fft.rfftfreq(count, 1 / sfreq), np.arange(count) / sfreq
    if slow:
        gain = 1 / np.hypot(1, 2 * np.pi * hertz * sessions.SLOW_SECONDS)
    else:
        gain = 1 / np.sqrt((1 + hertz) * (1 + (hertz / 40) ** 2))
    root = eeg.noise_root(data, tuple(seat.info.ch_names))
    samples = root @ coloured(random, 366, count, gain).astype(np.float32)
    for field, (*_, frequency, harmonic, size) in zip(seat.rhythms, _RHYTHMS, strict=True):
        swell, drift = coloured(random, 2, count, np.exp(-((hertz / 0.7) ** 2)))
        phase = 2 * np.pi * frequency * times + drift
        wave = np.logaddexp(0, 2 * swell) * (np.cos(phase) + harmonic * np.cos(2 * phase))
        samples += np.outer(field, size * 1e-9 * wave)
    # 2 fT/cm, 2 fT and 50 nV a root hertz.
    floors = {"grad": 2e-13, "mag": 2e-15, "eeg": 5e-8}
    floor = np.array([floors[kind] for kind in seat.info.get_channel_types()]) * np.sqrt(sfreq / 2)
    return samples + floor[:, None] * random.standard_normal(samples.shape, np.float32)


def _as_read(samples, sfreq):
    return mne.filter.filter_data(samples, sfreq, *READING_BAND, method="iir", verbose="error")


def _referenced(values):
    return np.concatenate([values[MEG], values[EEG] - values[EEG].mean(axis=0)])


def _outside_field(info, place, centre, moment):
    """The field (306,) of a dipole in a conductor of its own, at most 1 in the magnetometers."""
    grid = {"rr": np.array([place], float), "nn": np.array([[0.0, 0, 1]])}
    field = mne.make_forward_solution(
        info,
        None,
        mne.setup_volume_source_space(pos=grid, verbose="error"),
        mne.make_sphere_model(centre, None, verbose="error"),
        eeg=False,
        verbose="error",
    )["sol"]["data"] @ np.array(moment)
    return field / np.abs(field[2::3]).max()


def _add_heart_and_eyes(samples, info, sfreq, random):
    """Return the ECG. On the scalp a beat has 20 µV, a blink 150 µV and a saccade about 40 µV."""
    count, xyz = samples.shape[1], np.array([each["loc"][:3] for each in info["chs"][EEG]])
    beats = np.cumsum(random.uniform(0.78, 0.92, int(2 * count / sfreq)))
    ecg = train(beats, artefacts.QRS + artefacts.T_WAVE, count, sfreq, random)
    # The heart's vector turns during a beat.
    for wave, way in [(ecg, (1, 0.5, 0.3)), (0.4 * np.roll(ecg, round(0.02 * sfreq)), (0, 1, 0.3))]:
        field = _outside_field(info, (-0.05, 0.02, -0.22), (-0.05, 0.02, -0.27), way)
        samples += np.outer(np.r_[1.5e-12 * field, 2e-5 * xyz @ way / np.ptp(xyz @ way)], wave)
    times = np.cumsum(random.uniform(1.0, 7.0, int(count / sfreq)))
    blinks = train(times, ((0, 0.04, 0.7), (0.06, 0.07, 0.5)), count, sfreq, random)
    turns = np.cumsum(random.uniform(1.0, 9.0, int(count / sfreq)))
    gaze = random.uniform(-1, 1, len(turns) + 1)[np.searchsorted(turns, np.arange(count) / sfreq)]
    gaze = np.convolve(gaze, np.hanning(n := round(0.06 * sfreq)) / (n / 2), "same")
    eyes = np.array([[-0.032, 0.085, -0.005], [0.032, 0.085, -0.005]])
    for wave, way, tesla, volts in [
        (blinks, (0, 0.5, 1), 2e-12, 15e-5),
        (gaze, (1, 0, 0), 5e-13, 4e-5),
    ]:
        field = sum(_outside_field(info, at, at - [0, 0.02, 0], way) for at in eyes) / 2
        offsets = xyz[:, None] - eyes
        potential = (offsets @ way / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=1)
        samples += np.outer(np.r_[tesla * field, volts * potential / np.abs(potential).max()], wave)
    return 1e-3 * ecg + 1e-5 * random.standard_normal(count)


def _add_muscle_and_pops(samples, info, sfreq, random):
    """Each minute has six bursts of a muscle at the cap's rim, and ten pops of two electrodes."""
    count = samples.shape[1]
    xyz = np.array([each["loc"][:3] for each in info["chs"]])
    xyz[MEG] = apply_trans(info["dev_head_t"], xyz[MEG])
    rim, times = 306 + np.argsort(xyz[EEG, 2])[:16], np.arange(count) / sfreq
    sizes = {"grad": 2e-11, "mag": 5e-13, "eeg": 3e-5}
    sizes = np.array([sizes[kind] for kind in info.get_channel_types()])
    for _ in range(round(count / sfreq / 10)):
        length = round(random.uniform(0.15, 2.0) * sfreq)
        start, hertz = random.integers(count - length), np.fft.rfftfreq(length, 1 / sfreq)
        units = xyz[random.choice(rim)] + random.normal(0, 0.012, (6, 3))
        reach = np.exp(-np.linalg.norm(xyz[:, None] - units, axis=2) / 0.02)
        reach[MEG] *= random.standard_normal((306, 6))
        burst = coloured(random, 6, length, hertz**2 / (30**2 + hertz**2) / np.hypot(1, hertz / 90))
        envelope = np.hanning(length) ** 0.5
        samples[:, start : start + length] += sizes[:, None] * reach @ (burst * envelope)
    for row in random.choice(306 + random.choice(60, 2), round(count / sfreq / 6)):
        lags = times[(start := random.integers(count)) :] - times[start]
        size = random.choice([-1, 1]) * 10 ** random.uniform(-4.7, -3.3)
        samples[row, start:] += size * np.exp(-lags / 10 ** random.uniform(-1.7, -0.3))


def simulated_run(
    data, seat, foci, size=6.0, by="meg", seconds=60.0, sfreq=300.0, seed=0, slow=True, wave=shape
):
    """A run in which the `foci` (n,) fire in that order, each spike `size` times the background.

    That is its peak over the background's RMS, both in the `READING_BAND`, as the mean of the
    three best channels of the kind `by`. The EEG counts against its average; it is stored against
    its first electrode. `size` may be an array (n,). `wave(lags, random)` draws a waveform.
    """
    random, count, foci = np.random.default_rng([seed, 8]), round(seconds * sfreq), np.array(foci)
    samples = _background(data, seat, count, sfreq, random, slow)
    usual = _as_read(_referenced(samples[:, : round(30 * sfreq)]), sfreq).std(axis=1)
    slot = (seconds - 2) / max(len(foci), 1)
    peaks = 1 + slot * (np.arange(len(foci)) + random.uniform(0.25, 0.75, len(foci)))
    peaks, strengths = np.round(peaks * sfreq).astype(int), []
    lags = np.arange(-round(sfreq), round(sfreq))
    for peak, focus, times in zip(peaks, foci, np.broadcast_to(size, len(foci)), strict=True):
        course = wave(lags / sfreq, random)
        best = np.sort((np.abs(_referenced(seat.fields[focus])) / usual)[ROWS[by]])[-_BEST:]
        strengths.append(times / best.mean() / _as_read(course, sfreq).max())
        samples[:, peak + lags] += np.outer(seat.fields[focus], strengths[-1] * course)
    ecg = _add_heart_and_eyes(samples, seat.info, sfreq, random)
    _add_muscle_and_pops(samples, seat.info, sfreq, random)
    samples[EEG] -= samples[306].copy()
    rest = mne.create_info(["ECG063"], sfreq, "ecg")
    fields = dict(rest) | {key: seat.info[key] for key in ("dev_head_t", "dig", "projs")}
    fields |= {key: seat.info[key] + rest[key] for key in ("chs", "ch_names", "nchan")}
    raw = mne.io.RawArray(np.vstack([samples, ecg]), mne.Info(**fields), verbose="error")
    return Run(raw, peaks / sfreq, foci, seat.positions, np.array(strengths))


def visit(data, name="sample", seed=0, counts=(6, 2), radial=False, shifts=SHIFTS, **options):
    """One `Run` for each of the `shifts`, with `counts` of left and of right temporal spikes."""
    positions, random = temporal_foci(data, name, seed), np.random.default_rng([seed, 9])
    return [
        simulated_run(
            data,
            seated(data, name, positions, radial, shift, seed),
            random.permutation(np.repeat([0, 1], counts)),
            seed=100 * seed + number,
            **options,
        )
        for number, shift in enumerate(shifts)
    ]
