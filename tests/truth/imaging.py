"""Images of one source of 40 nAm in 100 trials or in a steady rhythm, and of a measured response.

Errors are from the true source to the strongest node, in the head frame, so they include the
nodes' spacing.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import mne
import numpy as np

from tests.support.heads import TRANS
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import REPORTED, segmented, true_head
from workbench import api

AUDITORY = "vectorview/left_auditory-ave.fif"
N100M = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
"""mne's dipoles at 90 ms, each fitted to one half of the sensors."""
_TIME, _RHYTHM, _SECONDS = sessions.LATENCY * 1e3, 20.0, 40


def evoked(data, head, field, seed, **options):
    response = sessions.response_of(field)
    return api.average(sessions.session(data, head.info, response, seed, **options))


def steady(data, head, field, seed, strength=sessions.STRENGTH):
    """A recording without events, throughout which the source oscillates."""
    times = np.arange(round(_SECONDS * sessions.SFREQ)) / sessions.SFREQ
    rhythm = np.outer(field, strength * np.sin(2 * np.pi * _RHYTHM * times))
    samples = sessions.noise(data, head.info, len(times), seed) + rhythm
    return recording_of(sessions.raw_of(head.info, samples))


@cache
def forward(data, name, t1=False):
    head = true_head(data, name)
    measurement = recording_of(sessions.raw_of(head.info, np.zeros((306, 10))))
    if t1:
        return api.forward(measurement, trans=api.coregister(measurement, segmented(head.t1)))
    return api.forward(measurement, api.template_anatomy(measurement))


def miss(result, model, place):
    """How far (mm) the first of `source_peaks` lies from `place`."""
    [row] = api.source_peaks(result, most=1).column("source")
    return 1e3 * np.linalg.norm(model.positions[row] - place)


def _plugin(name, step):
    return getattr(api.load_plugin(name), step)


def _images(averages, model, quick, costly):
    """Each method's name, its result and its target in mm."""
    peak = _TIME, _TIME
    yield "the default image", api.image(averages, model), 10
    yield "MCE", api.image(averages, model, method="mce", span=peak), 10
    if not quick:
        yield "dSPM", api.image(averages, model, method="dspm"), 15
    if costly or not quick:
        yield "LCMV", _plugin("beamformers", "lcmv")(averages, model), 10
    if costly and not quick:
        yield "MFT", _plugin("tomography", "tomography")(averages, model, span=peak), 10


def _maps(recording, model, quick, costly):
    yield "DICS", _plugin("beamformers", "dics")(recording, model), 15
    yield "LCMV power", _plugin("beamformers", "lcmv_power")(recording, model), 15
    if costly and not quick:
        yield (
            "the tag map",
            _plugin("frequency_tagging", "tag_map")(recording, model, [_RHYTHM]),
            15,
        )


def _rhythm_maps(data, head, field, seed, model):
    """Of a rhythm that falls to a third after each stimulus, and that a muscle follows."""
    onsets, rng = 200 + 400 * np.arange(40), np.random.default_rng(seed)
    times = np.arange(onsets[-1] + 300) / sessions.SFREQ
    rhythm = np.sin(2 * np.pi * _RHYTHM * times + rng.normal(0, 0.1, len(times)).cumsum())
    for onset in onsets:
        rhythm[onset + 40 : onset + 140] /= 3
    samples = sessions.noise(data, head.info, len(times), seed)
    raw = sessions.raw_of(head.info, samples + np.outer(field, sessions.STRENGTH * rhythm), onsets)
    muscle = 1e-5 * (rhythm + rng.normal(0, 2, len(times)))
    electrode = mne.io.RawArray([muscle], mne.create_info(["EMG"], sessions.SFREQ, "emg"))
    recording = recording_of(raw.add_channels([electrode], force_update_info=True))
    fall = api.spectral_map(recording, model, span=(300, 600))
    yield "the spectral map of a rhythm's fall", replace(fall, values=1 / fall.values), 15
    yield "the coherence map", api.coherence_map(recording, model), 10


def _tracked(averages, place):
    tracks = _plugin("tracking", "track_dipoles")(averages, (50, 150))
    if not len(tracks):
        return np.inf
    strongest = np.linalg.norm(tracks.moments, axis=2).max(axis=1).argmax()
    return 1e3 * np.linalg.norm(tracks.positions[strongest] - place)


def simulated(data, names, count, seed, quick):
    """The errors (mm) by check and target."""
    found = defaultdict(list)
    for name in names:
        head = true_head(data, name)
        for number, (place, _, field) in enumerate(zip(*head.sources(count, seed), strict=True)):
            averages = evoked(data, head, field, seed + number)
            costly, recording = number % 4 == 0, None
            if costly or not quick:
                # Half are so strong that a beamformer would take them for interference.
                strength = sessions.STRENGTH * (1, 5)[number // 4 % 2]
                recording = steady(data, head, field, seed + number, strength)
            for t1 in (False,) if quick else (False, True):
                model, where = forward(data, name, t1), "own T1" if t1 else "no MRI"
                for what, result, target in _images(averages, model, quick, costly):
                    check = f"Peak of {what}: {where}"
                    found[check, target].append(miss(result, model, place))
                for what, result, target in (
                    _maps(recording, model, quick, costly) if recording else ()
                ):
                    check = f"Peak of {what}, a steady source of 40 or 200 nAm: {where}"
                    found[check, target].append(miss(result, model, place))
            if costly and not quick:
                model = forward(data, name)
                for what, result, target in _rhythm_maps(data, head, field, seed + number, model):
                    found[f"Peak of {what}: no MRI", target].append(miss(result, model, place))
                found["Tracked dipole: no MRI", 5].append(_tracked(averages, place))
    return found


def measured_currents(data, model):
    """At 90 ms: each side's strongest current's distance (mm) from the N100m, and the strongest
    current over 30 mm from both, relative to the strongest of all."""
    currents, places = api.image(data / AUDITORY, model, method="mce").at(0.09), model.positions
    peaks = [(currents * (places[:, 0] * side > 0)).argmax() for side in (-1, 1)]
    far = np.linalg.norm(places[:, None] - N100M, axis=2).min(axis=1) > 0.03
    return 1e3 * np.linalg.norm(places[peaks] - N100M, axis=1), currents[far].max() / currents.max()


def false_alarms(data, name, count, seed, **options):
    """In how many of `count` sessions of noise alone the default image passes p = 0.05."""
    head, alarms = true_head(data, name), 0
    measurement = recording_of(sessions.raw_of(head.info, np.zeros((306, 10))))
    model = api.forward(measurement, api.template_anatomy(measurement), spacing=14)
    for number in range(count):
        estimate = api.image(evoked(data, head, np.zeros(306), seed + number, **options), model)
        [threshold] = api.corrected_threshold(estimate).column("threshold")
        alarms += estimate.read().max() > threshold
    return alarms


def figures(data, quick):
    names, count = (REPORTED[:1], 8) if quick else (REPORTED, 24)
    for (check, target), errors in simulated(data, names, count, 7000, quick).items():
        median, most = np.quantile(errors, [0.5, 0.9])
        measured = f"{median:.1f} mm; 90% of {len(errors)} within {most:.0f} mm"
        yield Figure(check, measured, f"{target} mm", median < target)
    skull = data / AUDITORY, data / "subjects/sample", data / TRANS
    models = {"own skull, lattice": lambda: api.forward(*skull, kind="volume", spacing=10)}
    if not quick:
        models["own skull"] = lambda: api.forward(*skull)
        models["no MRI"] = lambda: api.forward(skull[0], api.template_anatomy(skull[0]))
    for where, model in models.items():
        (left, right), ghost = measured_currents(data, model())
        yield Figure(
            f"MCE of the measured auditory average: {where}",
            f"{left:.0f} and {right:.0f} mm; elsewhere {ghost:.0%} of the peak",
            "20 mm; 50%",
            max(left, right) < 20 and ghost < 0.5,
        )
    for case, options in {} if quick else _NULLS.items():
        alarms = false_alarms(data, REPORTED[0], 20, 8000, **options)
        # 4 or more of 20 have a chance of 1.6% if the threshold is exact.
        yield Figure(f"Noise passes p = 0.05: {case}", f"{alarms} of 20", "3 of 20", alarms <= 3)


_NULLS = {
    "white": {},
    "slow": {"slow": True},
    "slow, 20 trials": {"slow": True, "trials": 20},
}
