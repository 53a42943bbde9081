"""Odd headers and odd samples, followed from the command line as far as a dipole."""

from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from tests.support.commands import dipole, info, refusal, run
from workbench import api

pytestmark = pytest.mark.slow
TRUTH = simulate.SOURCE * 1e3
FIT = ("--time 100 --sphere", oracle.ORIGIN * 1e3)
SPHERE = "--model points-sphere"
AVERAGE = "--event 1 --window -100 200 --baseline -100 0"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def _average():
    raw = simulate.evoked_raw()
    found = mne.find_events(raw, verbose="error")
    return mne.Epochs(raw, found, tmin=-0.1, tmax=0.2, picks="meg", verbose="error").average()


@pytest.fixture
def evoked(_average):
    return _average.copy()


def saved(evoked, name="a-ave.fif"):
    return simulate.saved(evoked, Path(name), overwrite=True)


def with_header(evoked, **fields):
    evoked.info = mne.Info(**dict(evoked.info) | fields)
    return evoked


def test_active_shielding_asks_for_sss(evoked):
    path = saved(with_header(evoked, maxshield=True))
    assert "MaxShield" in info(path)["warnings"][0]
    run("baseline", path, "-o b-ave.fif")
    for command in [("fit-dipole", *FIT), ("propose-model",), ("track-dipoles",)]:
        assert "through SSS" in refusal(command[0], "b-ave.fif", *command[1:])


@pytest.mark.parametrize("transform", [None, mne.transforms.Transform("meg", "head")])
def test_without_a_head_position_only_localisation_is_refused(evoked, transform):
    path = saved(with_header(evoked, dev_head_t=transform))
    assert not info(path)["head_position"]
    run("peaks", path)
    for command in [("fit-dipole", *FIT), ("propose-model",), ("track-dipoles",)]:
        assert "no head position" in refusal(command[0], path, *command[1:])


def digitised(evoked, scalp):
    landmarks = {"lpa": [-0.08, 0, 0], "nasion": [0, 0.09, 0], "rpa": [0.08, 0, 0]}
    montage = mne.channels.make_dig_montage(hsp=scalp, coord_frame="head", **landmarks)
    return evoked.set_montage(montage, verbose="error")


@pytest.mark.parametrize("points", ["none", "landmarks", "three"])
def test_without_a_head_shape_the_default_origin_is_stated(evoked, points):
    if points != "none":
        digitised(evoked, np.eye(3) * 0.09 + [0, 0, 0.01] if points == "three" else None)
    assert ("Sphere at (0, 0, 40)" if points == "none" else "Template") in run(
        "head-model", saved(evoked)
    )[0]
    assert "default origin (0, 0, 40)" in run("head-model a-ave.fif", SPHERE, "-o a.head")[1]
    position = dipole("a-ave.fif --time 100 --head a.head")[0]
    np.testing.assert_allclose(position, dipole("a-ave.fif --time 100 --sphere 0 0 40")[0])


@pytest.mark.parametrize("strays", [[[0, 0, 0.4]], [[0.9, 0.3, 0.2]] * 6, [[0, 0, 0.03]] * 2])
def test_stray_points_are_left_out_and_counted(evoked, strays):
    radial = np.random.default_rng(0).standard_normal((80, 3))
    radial[:, 2] = np.abs(radial[:, 2])
    scalp = oracle.ORIGIN + 0.09 * radial / np.linalg.norm(radial, axis=1, keepdims=True)
    path = saved(digitised(evoked, np.vstack([strays, scalp])))
    assert f"left out: {len(strays)}." in run("head-model", path, SPHERE, "-o a.head")[1]
    position = dipole(path, "--time 100 --head a.head")[0]
    np.testing.assert_allclose(position, dipole("a-ave.fif", *FIT)[0], atol=0.1)


@pytest.mark.parametrize(
    ("label", "calibration", "right"),
    [(3022, 4.14e-11, 3024), (3023, 1.33e-10, 3024), (3022, 2.1e-11, 3022)],
)
def test_mislabelled_magnetometers_are_corrected(evoked, label, calibration, right):
    for row in mne.pick_types(evoked.info, "mag"):
        evoked.info["chs"][row].update(coil_type=label, cal=calibration)
    warnings = run("read", saved(evoked), "-o b-ave.fif")[1]
    assert ("treated as 3024" in warnings) == (right == 3024)
    assert {each["coil_type"] for each in mne.io.read_info("b-ave.fif")["chs"]} == {3012, right}


@pytest.mark.parametrize("spaced", [True, False])
def test_names_match_in_either_spelling_and_any_order(evoked, spaced):
    def spelt(name, spaced):
        return name.replace(" ", "").replace("MEG", "MEG " if spaced else "MEG")

    random, results = np.random.default_rng(0), []
    evoked.rename_channels(lambda name: spelt(name, spaced))
    scales = simulate.fixed_deviations(evoked.info)[:, 0] * random.uniform(0.3, 3, 306)
    rows, vector = mne.pick_types(evoked.info, "mag"), random.standard_normal(306)
    for style, order in [(spaced, np.arange(306)), (not spaced, random.permutation(306))]:
        names = np.array([spelt(name, style) for name in evoked.ch_names])
        noise = mne.Covariance(np.diag(scales[order] ** 2), names[order].tolist(), [], [], 9999)
        noise.save("n-cov.fif", overwrite=True, verbose="error")
        mags = order[np.isin(order, rows)]
        content = {"nrow": 1, "ncol": 102, "row_names": None, "col_names": names[mags].tolist()}
        projection = mne.Projection(data=content | {"data": vector[None, mags]}, desc="Hum")
        mne.write_proj("p-proj.fif", [projection], overwrite=True, verbose="error")
        run("projections", saved(evoked), "--add p-proj.fif -o b-ave.fif --overwrite")
        options = "--noise n-cov.fif --channels Left", [names[200]], "--bad", [names[20]]
        results.append(dipole("b-ave.fif", *FIT, *options)[0])
    np.testing.assert_allclose(*results, atol=1e-3)
    assert np.linalg.norm(results[0] - TRUTH) < 3


@pytest.mark.parametrize("name", ["a-ave.fif", "a_raw.fif"])
def test_a_files_own_bad_list_matches_in_the_other_spelling(evoked, name):
    evoked.rename_channels(lambda name: name.replace(" ", ""))
    evoked.rename_channels({"MEG0113": "MEG 0113"})
    evoked.info["bads"] = ["MEG 0113"]
    raw = mne.io.RawArray(evoked.data, evoked.info, verbose="error")
    path = saved(raw if "raw" in name else evoked, name)
    content = path.read_bytes()
    # Only the channel's own record loses its space.
    path.write_bytes(content.replace(b"MEG 0113\0\0\0\0\0\0\0\0", b"MEG0113" + bytes(9)))
    assert path.read_bytes() != content and info(path)["bads"] == ["MEG0113"]


@pytest.mark.parametrize("name", ["MEG 0113", "MEG 2441"])
@pytest.mark.parametrize("fault", ["noisy", "flat", "missing"])
def test_a_broken_channel_that_nobody_marked_is_named(evoked, name, fault):
    row = [each.replace(" ", "") for each in evoked.ch_names].index(name.replace(" ", ""))
    evoked.data[row] *= {"noisy": 300, "flat": 0, "missing": np.nan}[fault]
    position, told = dipole(saved(evoked), *FIT)
    assert evoked.ch_names[row] in told and np.linalg.norm(position - TRUTH) < 2
    assert np.linalg.norm(dipole("a-ave.fif", *FIT, "--bad", [name])[0] - TRUTH) < 2


@pytest.mark.parametrize("gap", ["skip", "NaN", "NaN in one channel", "infinite", "seam"])
def test_a_gap_costs_its_own_trial_and_no_filter_crosses_it(gap):
    raw, onset = simulate.evoked_raw(), simulate.ONSETS[4]
    samples = raw.get_data()
    if gap != "NaN in one channel":
        samples[:306, onset + 20 :] += 1e3 * simulate.fixed_deviations(simulate.helmet_info())
    if gap not in ("skip", "seam"):
        rows = 5 if gap == "NaN in one channel" else slice(306)
        samples[rows, onset + 10 : onset + 30] = np.inf if gap == "infinite" else np.nan
    raw = mne.io.RawArray(samples, raw.info, raw.first_samp, verbose="error")
    if gap == "skip":
        raw.set_annotations(mne.Annotations((onset + 10) / 500, 0.04, "BAD_ACQ_SKIP"))
    if gap == "seam":
        raw.set_annotations(mne.Annotations((onset + 20) / 500, 0, "EDGE boundary"))
    path = simulate.saved(raw, Path("a_raw.fif"))
    run("average", path, AVERAGE, "--highpass 1 --lowpass 40 -o a-ave.fif")
    assert mne.read_evokeds("a-ave.fif", 0, verbose="error").nave == 9
    assert np.linalg.norm(dipole("a-ave.fif", *FIT)[0] - TRUTH) < 3


@pytest.mark.parametrize("name", ["a-ave.fif", "a-ave.fif.gz"])
def test_standard_errors_are_kept_but_are_no_averages_to_mne(simulated_raw, name):
    ours = api.average(simulated_raw, event=["1", "2"], window=(-100, 200))
    api.write(ours, name)
    theirs = mne.read_evokeds(name, verbose="error")
    assert [(each.comment, each.kind) for each in theirs] == [("1", "average"), ("2", "average")]
    second = mne.read_evokeds(name, "2", verbose="error").data
    np.testing.assert_allclose(second, ours.conditions[1].data, rtol=1e-6)
    for before, after in zip(ours.conditions, api.read(name).conditions, strict=True):
        np.testing.assert_allclose(after.data, before.data, rtol=1e-6)
        np.testing.assert_allclose(after.standard_error, before.standard_error, rtol=1e-6)
