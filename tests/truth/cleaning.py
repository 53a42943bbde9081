"""`sss` with no option: with a broken channel, with a moving head, and on other arrays.

The dipoles are fitted in the true skull with the noise of the cleaned trials, so that their error
is the cleaning's.
"""

import mne
import numpy as np
import scipy
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from tests.support import moving_head, systems
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import true_head
from workbench import api

LATENCIES = (0.08, 0.19, 0.3)
"""Each trial has three sources, one after the other."""
_SFREQ, _PERIOD = 600.0, 0.6
_FREQUENCIES = (83.0, 143.0, 203.0, 263.0)
_POSES = 4


def _response(fields, strength, sfreq):
    bumps = [sessions.bump(each, sfreq=sfreq, length=0.4) for each in LATENCIES]
    return fields.T @ np.array(bumps) * strength


def _errors(head, cleaned, places):
    average = api.average(cleaned, 1, (-150, 400), reject=False)
    known = {
        "noise": api.noise_covariance(average),
        "bem": api.Anatomy(head.name, surfaces={"inner_skull": head.skull}),
        "trans": api.Transform("head", "mri", head.head_to_mri),
    }
    fits = [api.fit_dipole(average, 1e3 * each, **known).position[0] for each in LATENCIES]
    return list(1e3 * np.linalg.norm(fits - places, axis=1))


def _broken(data, head, sources, seed, trials, strength):
    """The sound recording, and the same with one channel 100 times as noisy."""
    response = _response(sources[2], strength, sessions.SFREQ)
    raw = sessions.session_raw(data, head.info, response, seed, trials=trials)
    samples, random = raw.get_data(), np.random.default_rng(seed)
    row = random.integers(306)
    samples[row] += 100 * samples[row].std() * random.standard_normal(samples.shape[1])
    return recording_of(raw), recording_of(mne.io.RawArray(samples, raw.info))


def _spoilt(cleaned, sound):
    """How many MEG channels have twice the amplitude that they have in `sound`."""
    return int((cleaned.read()[:306].std(axis=1) > 2 * sound.read()[:306].std(axis=1)).sum())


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


def _moving(data, head, sources, seed, trials, strength):
    """The head drifts 15 mm and 5°. Fields are interpolated between a few poses."""
    places, moments, _ = sources
    onsets = round(_PERIOD * _SFREQ) * (1 + np.arange(trials))
    duration = _PERIOD * (trials + 1)
    path = moving_head.path(head.info, duration + 1e-3, step=(duration - 0.01) / (_POSES - 1))
    samples = sessions.noise(data, head.info, round(duration * _SFREQ), seed, sfreq=_SFREQ)
    fields = []
    for pose in path.poses:
        there = head.info.copy()
        there["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
        fields.append(np.einsum("ni,nic->nc", moments, head.lead(places, there)))
    between = scipy.interpolate.make_interp_spline(path.times, fields, k=1)
    for onset in onsets:
        response = _response(between(onset / _SFREQ + 0.2), strength, _SFREQ)
        samples[:, onset : onset + response.shape[1]] += response
    raw = sessions.raw_of(head.info, samples, onsets, _SFREQ)
    coils = mne.io.RawArray(np.zeros((307, raw.n_times)), _with_coils(raw.info))
    mne.simulation.add_chpi(coils, moving_head.mne_positions(path), interp="linear")
    samples = raw.get_data()
    samples[:306] += coils.get_data("meg")
    return recording_of(mne.io.RawArray(samples, coils.info))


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
    head = true_head(data, "sample")
    # 52 nAm in 60 trials are as clear as 40 nAm in 100. The quick run has too few fits to
    # average out their noise, so its sources are strong enough to show the bias alone.
    size = (16, 800e-9) if quick else (60, 52e-9)
    broken, spoilt, unsought, moving, untracked = [], [], [], [], []
    for seed in (0,) if quick else (1, 2, 3, 4):
        places = (sources := head.sources(len(LATENCIES), seed))[0]
        sound, faulty = _broken(data, head, sources, seed, *size)
        sound, mended = api.sss(sound), api.sss(faulty)
        broken += _errors(head, mended, places)
        spoilt.append(_spoilt(mended, sound))
        unsought.append(_spoilt(api.sss(faulty, detect_bads=False), sound))
        recording = _moving(data, head, sources, seed, *size)
        moving += _errors(head, api.sss(recording), places)
        untracked += [] if quick else _errors(head, api.sss(recording, movement=False), places)
    yield Figure(
        "Channels whose noise doubles in `sss` with a broken channel, at most",
        f"{max(spoilt)} ({max(unsought)} with `--no-detect-bads`)",
        "0",
        not any(spoilt),
    )
    without = f" ({np.median(untracked):.1f} mm with `--no-movement`)" if untracked else ""
    for what, errors, remark in (
        ("a broken channel", broken, ""),
        ("a head that moves 15 mm", moving, without),
    ):
        median = float(np.median(errors))
        check = f"Median dipole error after `sss`, with {what}"
        yield Figure(check, f"{median:.1f} mm{remark}", "2.5 mm", median < 2.5)
    yield _other_arrays(data)
