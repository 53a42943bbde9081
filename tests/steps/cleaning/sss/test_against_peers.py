"""SSS of measured data beside MaxFilter 2.2's outputs and mne's `maxwell_filter`."""

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate, sss, systems
from tests.support.sss import ORIGIN, meg, ratio
from workbench import api
from workbench.core.multipoles import operator

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

SAMPLE = "vectorview/sample_audvis_raw.fif"
CALIBRATION, CROSS_TALK = "maxfilter/sss_cal_3053.dat", "maxfilter/ct_sparse.fif"


def by_mne(raw, origin=ORIGIN, **options):
    origin = np.array(origin) / 1e3
    return mne.preprocessing.maxwell_filter(raw, origin, **options, verbose="error").get_data("meg")


@pytest.fixture(scope="module")
def sample(data):
    return api.read(data / SAMPLE), mne.io.read_raw(data / SAMPLE, verbose="error")


@pytest.mark.parametrize(("name", "least"), [("devOrigin", 200), ("fineCal", 90), ("st1", 150)])
def test_against_maxfilter(data, name, least, note_figure):
    options = {"fineCal": {"calibration": data / CALIBRATION}, "st1": {"temporal": 1000}}
    raw = data / "maxfilter/test_move_anon_erm_raw.fif"
    ours = api.sss(raw, (0, 13, -6), "device", regularize=False, **options.get(name, {}))
    theirs = api.read(data / f"maxfilter/test_move_anon_erm_{name}_raw_sss.fif")
    note_figure(name, agreement := ratio(meg(ours), meg(theirs)))
    assert agreement > least
    assert not ours.sensors.needs_sss


def test_with_maxfilters_choice_of_terms_the_head_frame_agrees_too(data, sample, note_figure):
    theirs, sensors = (
        api.read(data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif"),
        sample[0].sensors,
    )
    done, pose, array = theirs.sensors.sss, sensors.device_to_head, operator.sensor_array(sensors)
    expansion, good = operator.Expansion(done.origin), sensors.good[array.rows]
    fit = operator.separation(array, expansion, pose, good, done.kept)
    moments = fit.to_moments @ sample[0].source.read(0, theirs.n_samples, array.rows[good])
    ours = operator.inner_fields(array, expansion, pose, done.kept) @ moments
    note_figure("regIn, its terms", agreement := ratio(ours, meg(theirs)))
    assert agreement > 200
    own = api.sss(sample[0], 1e3 * done.origin, detect_bads=False)
    note_figure("regIn, our terms", ratio(meg(own)[:, : theirs.n_samples], meg(theirs)))
    note_figure("regIn, ranks", [own.sensors.sss_rank, done.rank])
    assert not (own.sensors.sss.kept & ~done.kept).any()


@pytest.mark.parametrize("case", ["together", "calibration", "temporal", "orders", "peak"])
def test_against_mne(data, sample, case, note_figure):
    more_bad = ["MEG 0111", "MEG 1032", "MEG 2313"]
    files = {"cross_talk": data / CROSS_TALK}
    ours, theirs = {
        "together": (
            files | {"destination_point": (0, 5, 50)},
            files | {"destination": (0, 0.005, 0.05)},
        ),
        "calibration": (files | {"calibration": data / CALIBRATION},) * 2,
        "temporal": (
            {"temporal": 2000, "correlation": 0.9},
            {"st_duration": 2, "st_correlation": 0.9},
        ),
        "orders": ({"inner_order": 6, "outer_order": 4}, {"int_order": 6, "ext_order": 4}),
        "peak": ({"information": 100}, {"regularize": "in_argmax"}),
    }[case]
    raw = sample[1].copy()
    raw.info["bads"] += more_bad
    cleaned = api.sss(sample[0], ORIGIN, bad=more_bad, detect_bads=False, **ours)
    note_figure(case, agreement := ratio(meg(cleaned), by_mne(raw, **theirs, st_overlap=False)))
    assert agreement > 1000
    assert cleaned.sensors.bads == ("EEG 053",)


def test_corrections_inside_a_recording_are_used_as_mne_uses_them(data, sample, tmp_path):
    files = {"calibration": data / CALIBRATION, "cross_talk": data / CROSS_TALK}
    done = mne.preprocessing.maxwell_filter(sample[1], (0, 0, 0.04), **files, verbose="error")
    blocks = done.info["proc_history"][0]["max_info"]
    inside = {"fine_calibration": blocks["sss_cal"], "cross_talk": blocks["sss_ctc"]}
    info = mne.Info(**(dict(sample[1].info) | inside))
    raw = mne.io.RawArray(sample[1].get_data(), info, verbose="error")
    path = simulate.saved(raw, tmp_path / "a_raw.fif")
    assert ratio(meg(api.sss(path, ORIGIN, detect_bads=False)), done.get_data("meg")) > 1000
    plain = api.sss(path, ORIGIN, detect_bads=False, stored_corrections=False)
    assert ratio(meg(plain), by_mne(sample[1])) > 1000


@pytest.mark.parametrize("system", ["Neuromag-122", "CTF", "4D", "KIT"])
def test_other_systems_keep_a_brain_source_and_lose_a_far_one(data, system, note_figure):

    info = systems.read_with_mne(data, system).info.copy()
    info["bads"] = []
    if system == "Neuromag-122":
        info["dev_head_t"] = simulate.helmet_info()["dev_head_t"]
    rows = mne.pick_types(info, meg=True, ref_meg=False)
    centres = np.array([info["chs"][row]["loc"][:3] for row in rows])
    upper = mne.transforms.apply_trans(info["dev_head_t"], centres)
    origin = upper.mean(axis=0) - [0, 0, 0.03]
    samples = np.zeros((info["nchan"], 2))

    samples[rows, 0] = oracle.lead_field(info, origin[None] + [-0.03, 0.01, 0.03], origin)[0, 1]
    samples[rows, 1] = oracle.lead_field(info, sss.FAR[None] + 0.002, sss.FAR)[0, 0]
    before = sss.recording(info, samples)
    # CTF's third-order gradient has removed the outer orders up to 3 already.
    options = {"origin": 1e3 * origin, "outer_order": 4 if system == "CTF" else 3}
    after = api.sss(before, **options).source.read(0, 2, rows)
    brain = after[:, 0]
    if system == "Neuromag-122":  # Its sensors allow strong shielding or a true brain field.
        with pytest.warns(api.WorkbenchWarning, match="Lower the outer order"):
            api.sss(before, **options)
        brain = api.sss(before, 1e3 * origin, outer_order=2).source.read(0, 1, rows)[:, 0]
    likeness = np.corrcoef(brain, samples[rows, 0])[0, 1]
    suppression = np.linalg.norm(samples[rows, 1]) / np.linalg.norm(after[:, 1])
    note_figure(system, [likeness, suppression])
    assert likeness > 0.98
    assert suppression > 10
