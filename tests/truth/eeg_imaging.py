"""Images of one tangential or radial source of 40 nAm, from EEG alone and with MEG.

The simulations are those of `eeg.py`, so the skull's conductivity is not the one that is assumed.
Errors are from the true source to the strongest node, so they include the nodes' spacing.
"""

from collections import defaultdict

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

from tests.support import oracle
from tests.support.heads import AVERAGE, TRANS
from tests.support.simulate import recording_of
from tests.truth import Figure, eeg, sessions
from tests.truth.heads import REPORTED
from tests.truth.imaging import miss
from workbench import api

_TIME, _RHYTHM, _TRIALS = sessions.LATENCY * 1e3, 20.0, 50
_CHOICES = {"EEG": ["eeg"], "MEG and EEG": eeg.BOTH}
# In mm, with MEG; the others have 15. EEG alone may be half as far again.
_TARGETS = {"the spectral map": 20, "the tag map": 20, "dSPM": 20, "tracking": 10}


def steady(data, info, field, seed):
    """A recording throughout which the source oscillates, and that a muscle follows."""
    raw = eeg.session_raw(data, info, np.zeros((len(field), 1)), seed, _TRIALS)
    random = np.random.default_rng(seed)
    rhythm = np.sin(2 * np.pi * _RHYTHM * raw.times + random.normal(0, 0.02, len(raw)).cumsum())
    raw[: len(field)] = raw.get_data()[: len(field)] + np.outer(field, sessions.STRENGTH * rhythm)
    muscle = 1e-5 * (rhythm + random.normal(0, 2, len(raw)))
    electrode = mne.io.RawArray([muscle], mne.create_info(["EMG"], sessions.SFREQ, "emg"))
    return recording_of(raw.add_channels([electrode], force_update_info=True))


def _results(averages, recording, model, channels, quick, is_costly):
    peak, given = (_TIME, _TIME), {"forward": model, "channels": channels}
    yield "the default image", api.image(averages, **given)
    yield "MCE", api.image(averages, method="mce", span=peak, **given)
    beamformers = api.load_plugin("beamformers")
    yield "LCMV", beamformers.lcmv(averages, **given)
    if quick:
        return
    yield "dSPM", api.image(averages, method="dspm", **given)
    if is_costly:
        yield "MFT", api.load_plugin("tomography").tomography(averages, span=peak, **given)
    yield "the spectral map", api.spectral_map(averages, band=(8, 12), cycles=2, **given)
    yield "DICS", beamformers.dics(recording, **given)
    yield "the coherence map", api.coherence_map(recording, **given)
    tagging = api.load_plugin("frequency_tagging")
    yield "the tag map", tagging.tag_map(recording, frequencies=[_RHYTHM], **given)


def _tracked(averages, channels, place):
    track = api.load_plugin("tracking").track_dipoles
    tracks = track(averages, (60, 140), channels=channels)
    if not len(tracks):
        return np.inf
    strongest = np.linalg.norm(tracks.moments, axis=2).max(axis=1).argmax()
    return 1e3 * np.linalg.norm(tracks.positions[strongest] - place)


def simulated(data, name, count, seed, quick):
    """The errors (mm) by method and kinds of sensor. Tangential and radial sources take turns."""
    found, info, model = defaultdict(list), eeg.digitised(data, name, [seed, 0]), None
    skulls = eeg.SKULLS[:1] if quick else eeg.SKULLS
    for number, source in enumerate(eeg.sources(data, name, count, seed, skulls)):
        averages = eeg.averaged(data, info, sessions.response_of(source.field), seed + number)
        recording = None if quick else steady(data, info, source.field, seed + number)
        is_costly = number < 2 and not quick
        if model is None:
            model = api.forward(averages, api.template_anatomy(averages), channels=eeg.BOTH)
        for kinds, channels in _CHOICES.items():
            for what, result in _results(averages, recording, model, channels, quick, is_costly):
                found[what, kinds].append(miss(result, model, source.position))
            if is_costly:
                found["tracking", kinds].append(_tracked(averages, channels, source.position))
    return found


def against_mne(data):
    """The relative error of dSPM of a measured average, with each program's own BEM."""
    condition, bads, subject = "Right visual", ["MEG 2443", "EEG 053"], data / "subjects/sample"
    bem, noise = subject / "bem/sample-1280-1280-1280-bem.fif", data / "vectorview/test-cov.fif"
    evoked = mne.read_evokeds(data / AVERAGE, condition, baseline=(-0.2, 0))
    evoked.info["bads"] = bads
    for row in mne.pick_types(evoked.info, eeg=True, exclude=[]):
        # Else mne's depth weights would rest on the potential at the reference's site.
        evoked.info["chs"][row]["loc"][3:6] = 0
    given = {"bem": bem, "kind": "volume", "spacing": 15, "channels": ["eeg"]}
    ours = api.forward(data / AVERAGE, subject, data / TRANS, **given)
    grid = {"rr": ours.sources.positions, "nn": np.tile([0, 0, 1.0], (len(ours.sources), 1))}
    sources, solution = mne.setup_volume_source_space(pos=grid), mne.make_bem_solution(bem)
    theirs = mne.make_forward_solution(evoked.info, data / TRANS, sources, solution, meg=False)
    inverse = make_inverse_operator(evoked.pick("eeg").info, theirs, mne.read_cov(noise))
    options = {"noise": noise, "baseline": (-200, 0), "bad": bads, "channels": ["eeg"]}
    image = api.image(data / AVERAGE, ours, condition, "dspm", **options)
    return oracle.relative_error(image.read(), apply_inverse(evoked, inverse).data)


def figures(data, quick):
    errors = simulated(data, REPORTED[0], 4 if quick else 10, 9000, quick)
    for (what, kinds), found in errors.items():
        tangential, radial = (np.median(found[at::2]) for at in (0, 1))
        target = _TARGETS.get(what, 15) * (1.5 if kinds == "EEG" else 1)
        yield Figure(
            f"Peak of {what}, {kinds}: no MRI",
            f"{np.median(found):.1f} mm of {len(found)}; tangential {tangential:.1f} mm, "
            f"radial {radial:.1f} mm",
            f"{target:g} mm",
            np.median(found) < target,
        )
    if not quick:
        error = against_mne(data)
        check = "dSPM of measured EEG against mne, each with its own BEM"
        yield Figure(check, f"{error:.3%}", "0.1%", error < 1e-3)
