"""The source montage, the kurtosis beamformer and the onset of seizures, in simulated runs.

The methods were tuned on seeds below 10 in the head `sample`.
"""

from functools import cache
from itertools import product

import numpy as np
from mne.transforms import apply_trans

from tests.support.seizures import Course, onset_and_spread, seizure_raw
from tests.support.simulate import recording_of
from tests.support.spikes import shape
from tests.support.spiking_runs import seated, simulated_run
from tests.truth import Figure, eeg, sessions
from tests.truth.heads import REPORTED, true_head
from workbench import api
from workbench.core.clinical.sources.montage import REGION_CENTRES
from workbench.core.data.geometry import unit

HAS_QUICK_PART = False
SEED, LIMIT, ONSET = 2400, 10.0, 32.0
COURSES = (
    Course(5, 60e-9, 2.5, 4, 0.4),
    Course(9, 50e-9, 2.0, 5, 0.2),
    Course(14, 30e-9, 3.0, 6, 0.3),
    Course(28, 20e-9, 1.5, 8, 0.0),
)
_MARKED_OFF = (0.0, -0.7, 0.8, 0.3)
_SPIKE_SIZES = (6, 8, 12, 20)
HEADS = {"own skull": "surfaces", "no MRI": None}


@cache
def seats(data, name):
    """One for each of the `COURSES`, with two foci."""
    seed = SEED + 10 * REPORTED.index(name)
    places = np.vstack([onset_and_spread(data, name, seed + k) for k in range(len(COURSES))])
    whole = seated(data, name, places, seed=seed)
    own = ("positions", "moments", "fields")
    return [
        whole._replace(**{field: getattr(whole, field)[first : first + 2] for field in own})
        for first in range(0, len(places), 2)
    ]


@cache
def coregistration(data, name, how):
    info = seats(data, name)[0].info
    return eeg.placed(data, name, recording_of(sessions.raw_of(info, np.zeros((366, 9)))), how)


def _cases(data):
    """Every other recording goes through SSS."""
    for head, name in enumerate(REPORTED):
        for number, seat in enumerate(seats(data, name)):
            clean = api.sss if (head + number) % 2 else lambda recording: recording
            yield name, number, seat, clean, SEED + 10 * head + number


def peak_error(data, name, image, position):
    """How far (mm) the image's peak is drawn from the true place."""
    anatomy, peak = image.sources.anatomy, image.sources.positions[image.values.argmax()]
    to_mri = (
        anatomy.head_to_mri.matrix if anatomy.is_template else true_head(data, name).head_to_mri
    )
    return (
        1e3 * np.linalg.norm(peak - apply_trans(to_mri, position)) if image.values.any() else np.inf
    )


def _errors(check, errors):
    text = f"median {np.median(errors):.1f} mm, at most {max(errors):.1f} mm, of {len(errors)}"
    return Figure(check, text, f"each within {LIMIT:g} mm", max(errors) <= LIMIT)


def kurtosis_figures(data):
    errors, found, false = {title: [] for title in HEADS}, 0, 0
    for name, number, seat, clean, seed in _cases(data):
        run = simulated_run(data, seat, [0] * 12, _SPIKE_SIZES[number], seed=seed)
        recording = clean(run.recording)
        for title, how in HEADS.items():
            image = api.kurtosis_image(recording, trans=coregistration(data, name, how)[0])
            errors[title].append(peak_error(data, name, image, seat.positions[0]))
        near = np.abs(api.kurtosis_spikes(recording).onsets[:, None] - run.peaks) < 0.05
        found, false = found + near.any(axis=0).sum(), false + (~near.any(axis=1)).sum()
    for title, each in errors.items():
        yield _errors(f"Kurtosis peak of 12 spikes in a minute, {title}", each)
    text = f"{found} of {12 * len(each)} spikes, and {false} others"
    yield Figure(
        "Kurtosis candidates in those runs",
        text,
        "over half; under 1 other a minute",
        found > 6 * len(each) > 6 * false,
    )


def with_faults(raw, seed):
    """Jumps in three MEG channels, four in each, a bad span full of noise, and no ECG."""
    random, samples = np.random.default_rng(seed), raw.get_data(range(306))
    for row in np.repeat(random.integers(306, size=3), 4):
        size = random.choice([-1, 1]) * 10 ** random.uniform(0.5, 2) * np.diff(samples[row]).std()
        samples[row, random.integers(raw.n_times) :] += size
    first = round(20 * raw.info["sfreq"])
    samples[:, first + 30 : first + 300] *= 1 + 30 * random.random(270) ** 8
    raw.apply_function(lambda _: samples, range(306), channel_wise=False)
    bad = f"20000 {330e3 / raw.info['sfreq']:.0f} BAD"
    return api.annotate(recording_of(raw.drop_channels("ECG063")), [bad])


def quiet_figures(data):
    peaks, imaged = [], []
    for _, _, seat, clean, seed in _cases(data):
        raw = simulated_run(data, seat, [], seed=seed + 100).raw
        recording = clean(with_faults(raw, seed))
        peaks.append(api.kurtosis_image(recording).values.any())
        imaged.append(api.seizure_map(recording, onset=45e3).significant is not None)
    for check, wrong in [("A kurtosis peak", peaks), ("An onset", imaged)]:
        check += " in a run with only rhythms, heartbeats, blinks, muscle, jumps and a bad span"
        yield Figure(check, f"{sum(wrong)} of {len(wrong)}", "none", not any(wrong))


def seizure_figures(data):
    errors = {key: [] for key in product(("image", "dipole of the early peaks"), HEADS)}
    for name, number, seat, clean, seed in _cases(data):
        recording = clean(
            recording_of(seizure_raw(data, seat, COURSES[number], ONSET, seed=seed + 200))
        )
        marked = api.annotate(recording, [f"{(ONSET + _MARKED_OFF[number]) * 1e3} 0 Seizure"])
        for title, how in HEADS.items():
            trans, shown = coregistration(data, name, how)
            try:
                image = api.seizure_image(marked, trans=trans)
                dipole = api.fit_dipole(api.seizure_average(marked, trans=trans), 0, trans=trans)
                off = 1e3 * np.linalg.norm(dipole.position[0] - shown(seat.positions[0]))
                pair = peak_error(data, name, image, seat.positions[0]), off
            except api.InputError:
                pair = np.inf, np.inf
            errors["image", title].append(pair[0])
            errors["dipole of the early peaks", title].append(pair[1])
    for (what, title), each in errors.items():
        yield _errors(f"Onset of a seizure that spreads: {what}, {title}", each)


def montage_figures(data):
    """Each spike comes from 5 mm beside a region's centre, by FreeSurfer's transform."""
    names, results = np.array(list(REGION_CENTRES)), {"meg": [], "eeg": [], "meg, eeg": []}
    for name in REPORTED:
        head, random = true_head(data, name), np.random.default_rng(SEED)
        mni = np.array(list(REGION_CENTRES.values())) / 1e3 + 0.005 * unit(
            random.normal(size=(29, 3))
        )
        places = eeg.anatomy(data, name).to_mni.inverse().move(mni, "mni")
        seat = seated(data, name, apply_trans(np.linalg.inv(head.head_to_mri), places), seed=SEED)
        samples = eeg.noise_root(data, tuple(seat.info.ch_names)) @ random.normal(size=(366, 6200))
        for number, field in enumerate(seat.fields):
            wave = shape(np.arange(-100, 100) / sessions.SFREQ, random)
            samples[:, 200 * number + 100 : 200 * number + 300] += 400e-9 * np.outer(field, wave)
        recording = recording_of(sessions.raw_of(seat.info, samples))
        for (channels, each), how in product(results.items(), HEADS.values()):
            trans = eeg.placed(data, name, recording, how)[0]
            traces = api.source_montage(recording, channels=[channels], trans=trans).read()
            each.append(names[np.abs(traces[:, 200 : 200 * 30 : 200]).argmax(axis=0)])
    for channels, largest in results.items():
        own = np.array(largest) == names
        crossed = sum(
            {a[0], b[0]} == {"L", "R"} for each in largest for a, b in zip(each, names, strict=True)
        )
        yield Figure(
            f"Source montage of {channels.upper().replace(',', ' and')}: a spike's largest trace",
            f"its own region's in {own.sum()} of {own.size}; the other side's in {crossed}",
            "90%; never",
            own.mean() >= 0.9 and not crossed,
        )


def figures(data, _quick):
    for part in (montage_figures, kurtosis_figures, seizure_figures, quiet_figures):
        yield from part(data)
