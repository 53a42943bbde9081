"""`sss` with no option: with a broken channel, with a moving head, and on other arrays.

The dipoles are fitted in the true skull with the noise of the cleaned trials, so that their error
is the cleaning's.
"""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from tests.support import moving_head, systems
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import REPORTED, true_head
from workbench import api

LATENCIES = (0.08, 0.19, 0.3)
"""Each trial has three sources, one after the other."""
_SFREQ, _PERIOD = 600.0, 0.6
_FREQUENCIES = (83.0, 143.0, 203.0, 263.0)
_POSES = 6


def _response(fields, trials, sfreq):
    """As clear in the average as 40 nAm in 100 trials."""
    bumps = [sessions.bump(each, sfreq=sfreq, length=0.4) for each in LATENCIES]
    return fields.T @ np.array(bumps) * sessions.STRENGTH * np.sqrt(100 / trials)


def _errors(head, cleaned, places):
    average = api.average(cleaned, 1, (-150, 400), remove_baseline=False, reject=False)
    known = {
        "noise": api.noise_covariance(cleaned, event=1, baseline=(-150, 0)),
        "bem": head.skull,
        "trans": api.Transform("head", "mri", head.head_to_mri),
    }
    fits = [api.fit_dipole(average, 1e3 * each, **known).position[0] for each in LATENCIES]
    return list(1e3 * np.linalg.norm(fits - places, axis=1))


def _broken(data, head, seed, trials):
    places, _, fields = head.sources(len(LATENCIES), seed)
    response = _response(fields, trials, sessions.SFREQ)
    raw = sessions.session_raw(data, head.info, response, seed, trials=trials)
    samples, random = raw.get_data(), np.random.default_rng(seed)
    row = random.integers(306)
    samples[row] += 100 * samples[row].std() * random.standard_normal(samples.shape[1])
    return recording_of(mne.io.RawArray(samples, raw.info)), places


def _with_coils(info):
    """The digitised coils of `sample` are driven; other heads get four of their scalp points."""
    points = [each for each in info["dig"] if each["kind"] == FIFF.FIFFV_POINT_HPI]
    if not points:
        scalp = np.array([each["r"] for each in info["dig"] if each["kind"] != 1])
        ways = np.array([[-1, -0.3, 0.4], [1, -0.3, 0.4], [-0.5, 0.7, 0.7], [0.5, 0.7, 0.7]])
        coil = {"kind": FIFF.FIFFV_POINT_HPI, "coord_frame": FIFF.FIFFV_COORD_HEAD}
        chosen = scalp[(scalp @ ways.T).argmax(axis=0)]
        points = [coil | {"ident": k + 1, "r": r} for k, r in enumerate(chosen)]
    driven = moving_head.coil_info(_SFREQ, _FREQUENCIES)
    result = driven["hpi_results"][0] | {"order": np.arange(4) + 1}
    result["coord_trans"] = info["dev_head_t"]
    found = apply_trans(np.linalg.inv(info["dev_head_t"]["trans"]), [each["r"] for each in points])
    result["dig_points"] = [a | {"r": r} for a, r in zip(result["dig_points"], found, strict=True)]
    dig = [each for each in info["dig"] if each["kind"] != FIFF.FIFFV_POINT_HPI] + points
    fields = {"dig": dig, "hpi_results": [result], "hpi_meas": driven["hpi_meas"], "line_freq": 50}
    return mne.Info(**dict(info) | fields)


def _moving(data, head, seed, trials):
    """The head drifts 15 mm and 5°, in steps."""
    places, moments, _ = head.sources(len(LATENCIES), seed)
    onsets = round(_PERIOD * _SFREQ) * (1 + np.arange(trials))
    duration = _PERIOD * (trials + 1)
    path = moving_head.path(head.info, duration, step=duration / _POSES)
    samples = sessions.noise(data, head.info, round(duration * _SFREQ), seed, sfreq=_SFREQ)
    for number, pose in enumerate(path.poses):
        there = head.info.copy()
        there["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
        fields = np.einsum("ni,nic->nc", moments, head.lead(places, there))
        response = _response(fields, trials, _SFREQ)
        for onset in onsets[path.index_at(onsets / _SFREQ + 0.2) == number]:
            samples[:, onset : onset + response.shape[1]] += response
    raw = sessions.raw_of(head.info, samples, onsets, _SFREQ)
    raw = mne.io.RawArray(raw.get_data(), _with_coils(raw.info))
    mne.simulation.add_chpi(raw, moving_head.mne_positions(path), interp="zero")
    return recording_of(raw), places


def _other_arrays(data):
    harmed = [data / systems.FILES[name] for name in ("KIT", "4D", "Neuromag-122")]
    spared = 0
    for path in harmed:
        try:
            api.sss(path)
        except api.InputError:
            spared += "sss" not in api.propose_cleaning(path).column("step")
    check = "KIT, 4D and Neuromag-122: SSS is neither proposed nor run"
    return Figure(check, f"{spared} of 3", "all", spared == 3)


def figures(data, quick):
    runs = [(REPORTED[0], 0)] if quick else [(name, n) for name in REPORTED for n in (1, 2, 3)]
    old = {"detect_bads": False, "movement": False, "remove_coils": False}
    for what, simulate in (("a broken channel", _broken), ("a head that moves 15 mm", _moving)):
        errors, without = [], []
        for name, seed in runs:
            head = true_head(data, name)
            recording, places = simulate(data, head, seed, 24 if quick else 60)
            errors += _errors(head, api.sss(recording), places)
            without += [] if quick else _errors(head, api.sss(recording, **old), places)
        median = np.median(errors)
        told = f" ({np.median(without):.1f} mm if left unattended)" if without else ""
        yield Figure(
            f"Median dipole error after `sss`, with {what}",
            f"{median:.1f} mm{told}",
            "2.5 mm",
            median < 2.5,
        )
    yield _other_arrays(data)
