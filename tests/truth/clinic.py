"""The mapping protocols, the laterality of language, and spikes, in real heads."""

from collections import defaultdict
from functools import cache
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
import scipy

from tests.support import protocols as spheres
from tests.support.simulate import recording_of
from tests.support.spikes import shape as spike_shape
from tests.truth import Figure, sessions
from tests.truth.dipoles import Outcome
from tests.truth.heads import REPORTED, true_head
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.clinical.surgery.lesion import structure_of
from workbench.core.data.geometry import unit

# Directions from the middle of the skull, on the left, and the depth under it (m).
AREAS = {
    "hand": ((-0.6, 0.0, 0.8), 0.018),
    "foot": ((-0.12, -0.15, 1.0), 0.018),
    "lip": ((-0.85, 0.15, 0.5), 0.016),
    "auditory": ((-1.0, 0.0, 0.1), 0.018),
    "visual": ((-0.2, -1.0, 0.05), 0.02),
    "wernicke": ((-1.0, -0.35, 0.2), 0.018),
    "temporal": ((-1.0, -0.25, -0.1), 0.018),
    "broca": ((-0.85, 0.6, 0.15), 0.018),
}
MIRROR = np.array([-1, 1, 1])


@cache
def _skull(data, name):
    head = true_head(data, name)
    skull = head.skull.transformed(api.Transform("mri", "head", np.linalg.inv(head.head_to_mri)))
    low, high = skull.xyz.min(axis=0), skull.xyz.max(axis=0)
    return MeshIndex(skull), np.array([0, (low[1] + high[1]) / 2, high[2] - 0.08])


def place_of(data, name, area, random, scatter=0.004):
    """Somewhere in an area of the left hemisphere, in the head frame."""
    (index, middle), (direction, depth) = _skull(data, name), AREAS[area]
    ray = middle + np.arange(0.02, 0.12, 0.001)[:, None] * unit(np.array(direction))
    place = ray[np.abs(index.nearest(ray).distances + depth).argmin()]
    return under_the_skull(data, name, place + random.normal(0, scatter, 3))


def under_the_skull(data, name, place, least=0.008):
    nearest = _skull(data, name)[0].nearest(place[None])
    return place - nearest.normals[0] * max(nearest.distances[0] + least, 0)


def fields_of(head, info, places, directions):
    """mne's fields (n, channels) of unit dipoles, along the part of `directions` that MEG sees."""
    lead = head.lead(np.array(places), info)
    seen = np.linalg.svd(lead, full_matrices=False)[0][:, :, :2]
    return np.einsum("ni,nic->nc", unit((seen @ seen.mT @ directions[..., None])[..., 0]), lead)


def off_centre(info, sideways):
    """The head lies `sideways` (m) further right in the helmet, and 5 mm lower."""
    pose = mne.transforms.translation(-sideways, 0, 0.005) @ info["dev_head_t"]["trans"]
    return mne.Info(**dict(info) | {"dev_head_t": mne.transforms.Transform("meg", "head", pose)})


class Talk(NamedTuple):
    """A language session, whose left and right sources have `sizes` in nAm. If `askew`, the right
    ones lie about 10 mm from the mirror image, and have another direction and latency."""

    sizes: tuple[float, float]
    slow: bool = False
    askew: bool = False
    areas: tuple[str, ...] = ("wernicke",)
    trials: int = 100


def language_sessions(data, name, talks, seed, sideways=0.0):
    head, random, sfreq = true_head(data, name), np.random.default_rng([seed, 2]), 64.0
    info, places, directions = off_centre(head.info, sideways) if sideways else head.info, [], []
    for area, askew in [(area, talk.askew) for talk in talks for area in talk.areas]:
        place, direction = place_of(data, name, area, random), unit(random.standard_normal(3))
        image = place * MIRROR + askew * random.normal(0, 0.006, 3)
        places += [place, under_the_skull(data, name, image)]
        directions += [direction, direction * MIRROR + askew * random.normal(0, 0.5, 3)]
    fields = iter(fields_of(head, info, places, np.array(directions)))
    for number, talk in enumerate(talks):
        response = 0.0
        for later, size in product(range(len(talk.areas)), talk.sizes):
            latency = 0.37 + 0.1 * later + talk.askew * random.uniform(-0.03, 0.03)
            wave = size * 1e-9 * sessions.bump(latency, 0.06, sfreq, 0.8)
            response = response + np.outer(next(fields), wave)
        timing = talk.trials, 1.05, sfreq
        yield recording_of(
            sessions.session_raw(data, info, response, seed + number, talk.slow, *timing)
        )


def _in_real_heads(data, sizes, seed):
    """Each of the `sizes` with white and slow noise, mirrored or not, in both heads. The head is
    in turn centred and 10 mm to either side, and every fifth session has two areas a side."""
    kinds = list(product(sizes, (False, True), (False, True)))
    for number, name in enumerate(REPORTED):
        talks = [Talk(*kind) for kind in kinds]
        talks[number::5] = [t._replace(areas=("wernicke", "broca")) for t in talks[number::5]]
        for k, sideways in enumerate((0.0, 0.01, -0.01)):
            seed += 100
            made = language_sessions(data, name, talks[k::3], seed, sideways)
            yield from zip((talk.sizes for talk in talks[k::3]), made, strict=True)


def _laterality_figure(where, cases):
    """`cases` are pairs of sizes and a session: all equal, or all unequal."""
    truths, summaries = zip(
        *(
            ((a - b) / (a + b), api.map_function(each, "language").summary)
            for (a, b), each in cases
        ),
        strict=True,
    )
    verdicts, count = [each["Laterality"] for each in summaries], len(truths)
    low, high = np.array([spheres.interval_of(each) for each in summaries]).T
    held = np.count_nonzero((low <= np.round(truths, 2)) & (np.round(truths, 2) <= high))
    rest = f"the interval holds the true index in {held}, and is ±{np.median(high - low) / 2:.2f}"
    if not any(truths):
        sided = verdicts.count("left") + verdicts.count("right")
        measured = f"{sided} of {count} get a side, {verdicts.count('bilateral')} are bilateral"
        check = f"Language, equal sources, {where}"
        return Figure(check, f"{measured}; {rest}", "1 in 20 at most", 20 * sided <= count)
    right = sum(v == ("left" if t > 0 else "right") for v, t in zip(verdicts, truths, strict=True))
    check = f"Language, one side five times as strong, {where}"
    return Figure(check, f"{right} of {count} get that side; {rest}", "all", right == count)


def language_figures(data, quick, seed=17000):
    if quick:
        talks = [Talk((12, 12), True, True), Talk((40, 40), False, True), Talk((8, 40), True, True)]
        made = language_sessions(data, REPORTED[0], talks, seed, 0.01)
        cases = [(talk.sizes, each) for talk, each in zip(talks, made, strict=True)]
        yield _laterality_figure("off centre", cases[:2])
        yield _laterality_figure("off centre", cases[2:])
        return
    equal, unequal = [(size, size) for size in (8, 12, 20, 40, 100)], [(25, 5), (8, 40), (100, 20)]
    yield _laterality_figure("8 to 100 nAm", _in_real_heads(data, equal, seed))
    yield _laterality_figure("25 to 100 nAm", _in_real_heads(data, unequal, seed + 1000))


def sphere_figures(seed=17000):
    for pairs in ([(5, 5), (6, 6), (8, 8), (20, 20)] * 6, [(15, 3), (8, 40)] * 4):
        cases = ((sizes, spheres.language(sizes, seed + k)) for k, sizes in enumerate(pairs))
        yield _laterality_figure("in a sphere", cases)


class Patient(NamedTuple):
    """The nAm of the `temporal` and of the `frontal` sources, each left and right. A lesion lies
    beside the stronger frontal one."""

    temporal: tuple[float, float]
    frontal: tuple[float, float]


PATIENTS = {
    "left-dominant": Patient((50, 25), (30, 0)),
    "right-dominant": Patient((25, 50), (0, 30)),
    "bilateral": Patient((40, 40), (30, 30)),
    "weak frontal beside a lesion": Patient((100, 0), (20, 0)),
    "no response": Patient((0, 0), (0, 0)),
}
_LESION_RADIUS, _MATCHED = 0.012, 0.025


class Speaker(NamedTuple):
    """A `recording` whose sources have `places` (n, 3) and `waves` (n, samples) at 64 Hz. The
    lesion's `centre` is in the head frame too."""

    recording: api.Recording
    places: np.ndarray
    waves: np.ndarray
    centre: np.ndarray

    def index(self, first=0.2, last=0.6):
        sizes = np.linalg.norm(self.waves[:, round(first * 64) : round(last * 64) + 1], axis=1)
        return -np.sign(self.places[:, 0]) @ sizes / sizes.sum()


def speakers(data, name, kinds, seed):
    """A `Speaker` for each of the `kinds`: a `Patient`, whether the noise is slow, and whether the
    frontal sources fire with the temporal ones or 100 ms later. No source mirrors another."""
    head, random, sfreq = true_head(data, name), np.random.default_rng([seed, 5]), 64.0
    areas = list(product(("temporal", "broca"), (1, MIRROR)))
    places = [
        place_of(data, name, area, random, 0.006) * side for _ in kinds for area, side in areas
    ]
    places = np.array([under_the_skull(data, name, each) for each in places])
    fields = fields_of(head, head.info, places, random.standard_normal(places.shape))
    for number, (patient, slow, together) in enumerate(kinds):
        own, sizes = slice(4 * number, 4 * number + 4), np.ravel(patient) * 1e-9
        latencies = 0.37 + (not together) * np.array([0, 0.02, 0.1, 0.12])
        waves = sizes[:, None] * [sessions.bump(each, 0.06, sfreq, 0.8) for each in latencies]
        timing = 100, 1.05, sfreq
        raw = sessions.session_raw(
            data, head.info, fields[own].T @ waves, seed + number, slow, *timing
        )
        away = unit(random.standard_normal(3)) * (_LESION_RADIUS + random.uniform(0.002, 0.015))
        centre = places[own][2 + np.argmax(patient.frontal)] + away
        yield Speaker(recording_of(raw), places[own][sizes > 0], waves[sizes > 0], centre)


def _ball(centre):
    affine = np.diag([0.001] * 3 + [1])
    affine[:3, 3] = centre - 0.015
    inside = np.linalg.norm(np.indices((31,) * 3) - 15, axis=0) * 1e-3 <= _LESION_RADIUS
    return structure_of("Lesion", "lesion", api.Anatomy("Ball"), api.Volume(inside, affine))


class Mapped(NamedTuple):
    """Of one session: its `fits` as `protocol_fits` has them, and how many sites are `false`; the
    laterality's `side`; whether its interval `held`, and each of those `over_time`; and the nearest
    site's distance from the lesion, less the true one, with its reach (mm)."""

    fits: list
    false: int
    side: str
    held: bool
    over_time: list
    distance: tuple[float, float]

    @classmethod
    def of(cls, speaker, found):
        dipoles, laterality, places = found.dipoles, found.laterality, speaker.places
        if not (len(places) and len(dipoles)):
            return cls([None] * len(places), len(dipoles), laterality.side, False, [], (np.inf, 0))
        apart = np.linalg.norm(places[:, None] - dipoles.position, axis=2)
        rows = dict(zip(*scipy.optimize.linear_sum_assignment(apart), strict=True))
        rows = {k: row for k, row in rows.items() if apart[k, row] < _MATCHED}
        fits = [(dipoles.pick([rows[k]]), p) if k in rows else None for k, p in enumerate(places)]
        low, high = laterality.interval
        over_time = [
            first - 0.005 <= speaker.index(*span) <= last + 0.005
            for span, (first, last) in zip(laterality.spans, laterality.intervals, strict=True)
            if np.isfinite(first)
        ]
        still = api.Transform("head", "mri", np.eye(4))
        table = api.lesion_distances(_ball(speaker.centre), [found], still)
        distance, reach = min(
            zip(*map(table.column, ("distance_mm", "confidence_mm")), strict=True)
        )
        true = np.linalg.norm(places - speaker.centre, axis=1).min() - _LESION_RADIUS
        held, false = low <= round(speaker.index(), 2) <= high, len(dipoles) - len(rows)
        return cls(fits, false, laterality.side, held, over_time, (distance - true * 1e3, reach))


def _patient_figure(kind, cases):
    sides, false = [each.side for each in cases], sum(each.false for each in cases)
    check, (left, right) = f"Language sites, {kind}", np.sum(PATIENTS[kind], axis=0)
    if not left + right:
        sided = len(cases) - sides.count("undetermined")
        measured = f"{false} sites and {sided} lateralities in {len(cases)} sessions"
        return Figure(check, measured, "none", not false + sided)
    fits = [fit for each in cases for fit in each.fits]
    found = Outcome.of([each for each in fits if each])
    side = "left" if left > right else "right" if right > left else "bilateral"
    wrong = len(cases) - sides.count(side) - sides.count("undetermined")
    measured = (
        f"{len(found.inside)} of {len(fits)} found, {false} false; {found}; {sides.count(side)} of "
        f"{len(cases)} are {side}, {sides.count('undetermined')} undetermined"
    )
    met = 10 * fits.count(None) <= len(fits) and 20 * false <= len(fits) and not wrong
    met &= np.median(found.errors) < 5 and _is_about_95(found.inside)
    return Figure(check, measured, "9 in 10; 1 in 20; 5 mm; about 95%; no wrong side", met)


def _is_about_95(held):
    return sum(held) >= scipy.stats.binom.ppf(0.01, len(held), 0.95)


def site_figures(data, quick, seed=26000):
    names, cases = REPORTED[:1] if quick else REPORTED, defaultdict(list)
    kinds = list(product(PATIENTS, (False, True), (False, True)))
    kinds = [("left-dominant", False, True), ("no response", True, True)] if quick else kinds
    for number, name in enumerate(names):
        made = speakers(
            data, name, [(PATIENTS[k], *rest) for k, *rest in kinds], seed + 100 * number
        )
        for (kind, *_), each in zip(kinds, made, strict=True):
            cases[kind].append(Mapped.of(each, api.map_function(each.recording, "language")))
    yield from (_patient_figure(kind, each) for kind, each in cases.items())
    responding = [case for kind, each in cases.items() if any(PATIENTS[kind][0]) for case in each]
    held, count = [each.held for each in responding], len(responding)
    over_time = [span for each in responding for span in each.over_time]
    measured = f"{sum(held)} of {count}; over time, {np.mean(over_time):.0%} of {len(over_time)}"
    met = _is_about_95(held) and np.mean(over_time) >= 0.9
    yield Figure("Language sites: the interval holds the true index", measured, "about 95%", met)
    errors, reaches = np.array([each.distance for each in responding]).T
    held, safer = np.abs(errors) <= reaches, np.count_nonzero(errors > reaches)
    measured = (
        f"off by {np.median(np.abs(errors)):.1f} mm; ±{np.median(reaches):.1f} mm holds the truth "
        f"in {held.sum()} of {count}; {safer} look safer than they are"
    )
    yield Figure("Language: the nearest site's distance", measured, "about 95%", _is_about_95(held))


class Task(NamedTuple):
    """A response in `area` of `size` nAm, whose `latency` and `width` are in s after the event.
    Trials follow each other after `period`."""

    area: str
    size: float
    latency: float
    width: float
    period: float
    sfreq: float
    trials: int = 100


TASKS = {
    "somatosensory-hand": Task("hand", 20, 0.02, 0.003, 0.26, 400, 200),
    "somatosensory-foot": Task("foot", 20, 0.04, 0.005, 0.31, 400, 200),
    "somatosensory-lip": Task("lip", 20, 0.025, 0.005, 0.26, 400, 200),
    "auditory": Task("auditory", 40, 0.1, 0.02, 0.65, 125),
    "visual": Task("visual", 40, 0.1, 0.015, 0.65, 125),
    "motor": Task("hand", 40, -0.04, 0.04, 1.5, 80, 60),
    "motor-coherence": Task("hand", 4, 0, 0, 1, 125),
}


def _evoked(data, info, task, fields, seed, slow):
    """A second source is a fifth weaker, and 8 ms earlier."""
    sfreq = float(task.sfreq)
    onsets = round(1.2 * sfreq) + round(task.period * sfreq) * np.arange(task.trials)
    samples = sessions.noise(data, info, onsets[-1] + round(sfreq), seed, slow, sfreq)
    pulses, lags = np.zeros(samples.shape[1]), np.arange(-task.sfreq, task.sfreq + 1) / sfreq
    pulses[onsets] = task.size * 1e-9
    for k, field in enumerate(fields):
        wave = np.exp(-0.5 * ((lags - task.latency + 0.008 * k) / task.width) ** 2)
        samples += np.outer(0.8**k * field, np.convolve(pulses, wave, "same"))
    return sessions.raw_of(info, samples, onsets, sfreq)


def _contraction(data, info, task, fields, seed, slow):
    """A beta rhythm, which after 20 ms modulates a muscle's noise."""
    random, sfreq, count = np.random.default_rng(seed), float(task.sfreq), task.trials * task.sfreq
    drive = spheres.rhythm(random, (count,), sfreq, lambda f: np.exp(-(((f - 22) / 7) ** 2)))
    samples = sessions.noise(data, info, count, seed, slow, sfreq)
    raw = sessions.raw_of(info, samples + np.outer(fields[0], task.size * 1e-9 * drive), (), sfreq)
    size = 5e-5 * (1 + 0.4 * np.roll(drive, round(0.02 * sfreq))).clip(0)
    muscle = mne.io.RawArray(
        [size * random.standard_normal(count)], mne.create_info(["EMG"], sfreq, "emg")
    )
    return raw.add_channels([muscle], force_update_info=True)


def protocol_fits(data, name, protocols, count, seed):
    """For each protocol, pairs of a finding's dipole and its true place; None if it was missed.

    The hemispheres take turns, and so do white and slow noise."""
    head, random, plans = true_head(data, name), np.random.default_rng([seed, 3]), []
    for protocol, number in product(protocols, range(count)):
        sides = [1, MIRROR] if protocol == "auditory" else [MIRROR if number // 2 % 2 else 1]
        places = [place_of(data, name, TASKS[protocol].area, random) * side for side in sides]
        plans.append((protocol, number, [under_the_skull(data, name, each) for each in places]))
    everywhere = [place for *_, places in plans for place in places]
    directions = random.standard_normal((len(everywhere), 3))
    fields, fits = iter(fields_of(head, head.info, everywhere, directions)), defaultdict(list)
    for k, (protocol, number, places) in enumerate(plans):
        make = _contraction if protocol == "motor-coherence" else _evoked
        own = [next(fields) for _ in places]
        raw = make(data, head.info, TASKS[protocol], own, seed + k, bool(number % 2))
        fits[protocol] += _matched(api.map_function(recording_of(raw), protocol).dipoles, places)
    return fits


def _matched(dipoles, places):
    if len(dipoles) != len(places):
        return [None] * len(places)
    nearest = np.linalg.norm(dipoles.position - np.array(places)[:, None], axis=2).argmin(axis=1)
    return [(dipoles.pick([row]), place) for row, place in zip(nearest, places, strict=True)]


_TOGETHER = "fit-spikes beside a second focus"


def spike_fits(data, name, count, seed):
    """As `protocol_fits`. Each recording has two foci of 300 nAm, with 10 spikes each. In every
    other pair of recordings they fire together, 20 ms apart, and a single fit may find either."""
    head, random, sfreq = true_head(data, name), np.random.default_rng([seed, 4]), 200.0
    areas = random.choice(["lip", "auditory", "wernicke", "broca", "hand"], 2 * count)
    places = np.array([place_of(data, name, area, random, 0.008) for area in areas])
    places[1::2] = [under_the_skull(data, name, each) for each in places[1::2] * MIRROR]
    fields = fields_of(head, head.info, places, random.standard_normal(places.shape))
    fits, peaks = defaultdict(list), 1 + 1.9 * np.arange(20)
    for number in range(count):
        pair, together = slice(2 * number, 2 * number + 2), number // 2 % 2
        samples = sessions.noise(data, head.info, 8000, seed + number, bool(number % 2), sfreq)
        for k, peak in enumerate(peaks):
            near, shape = round(peak * sfreq) + np.arange(-60, 140), random.integers(1 << 30)
            for focus in (0, 1) if together else (k % 2,):
                lags = near / sfreq - peak - 0.02 * focus * together
                wave = 300e-9 * spike_shape(lags, np.random.default_rng(shape))
                samples[:, near] += np.outer(fields[pair][focus], wave)
        recording = recording_of(sessions.raw_of(head.info, samples, (), sfreq))
        marks = api.mark_spikes(recording, (peaks * 1e3).tolist(), accepted=True)
        fits["cluster-spikes"] += _matched(
            api.cluster_spikes(recording, marks).dipoles, places[pair]
        )
        dipoles = api.fit_spikes(recording, marks)
        nearer = np.linalg.norm(dipoles.position[:, None] - places[pair], axis=2).argmin(axis=1)
        foci = nearer if together else np.arange(20) % 2
        fits[_TOGETHER if together else "fit-spikes"] += [
            (dipoles.pick([k]), places[pair][focus]) for k, focus in enumerate(foci)
        ]
    return fits


def _place_figure(check, fits, most):
    """The share inside may fall short of 95% by what chance allows so few fits."""
    found = Outcome.of([each for each in fits if each])
    missed, least = fits.count(None), scipy.stats.binom.ppf(0.01, len(found.inside), 0.95)
    met = not missed and np.median(found.errors) < most and found.inside.sum() >= least
    return Figure(check, f"{found}; {missed} missed", f"{most} mm; about 95%; none missed", met)


def place_figures(data, quick, seed=9000):
    names, protocols = (REPORTED[:1], ["auditory"]) if quick else (REPORTED, list(TASKS))
    fits = defaultdict(list)
    for number, name in enumerate(names):
        found = protocol_fits(data, name, protocols, 2 if quick else 8, seed + 100 * number)
        found |= spike_fits(data, name, 1 if quick else 8, seed + 100 * number)
        for step, each in found.items():
            fits[step] += each
    for step, each in fits.items():
        check = f"Protocol {step}" if step in TASKS else step.capitalize()
        yield _place_figure(f"{check}, no MRI", each, 5)


def figures(data, quick):
    yield from language_figures(data, quick)
    yield from () if quick else sphere_figures()
    yield from site_figures(data, quick)
    yield from place_figures(data, quick)
