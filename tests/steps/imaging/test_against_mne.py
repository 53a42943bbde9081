"""The linear estimates of measured data, against mne and against reference dipoles."""

import shlex

import mne
import numpy as np
import pytest
from mne.minimum_norm import (
    apply_inverse,
    apply_inverse_raw,
    get_cross_talk,
    get_point_spread,
    make_inverse_operator,
    make_inverse_resolution_matrix,
)

from tests.support import oracle
from workbench import api
from workbench.cli import main
from workbench.io.fif.source_spaces import sources_to_mne

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]

AVE, COV = "vectorview/test-ave.fif.gz", "vectorview/test-cov.fif"
TRANS, CONDITION = "vectorview/sample_audvis_trunc-trans.fif", "Right visual"
METHODS = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA"}


@pytest.fixture(scope="module")
def evoked(data):
    evoked = mne.read_evokeds(data / AVE, CONDITION, baseline=(-0.2, 0)).pick("meg")
    evoked.info["bads"] = ["MEG 2443"]
    return evoked


@pytest.fixture(scope="module")
def files(data, evoked, tmp_path_factory):
    """Forward files that mne computed and wrote."""
    folder = tmp_path_factory.mktemp("forward")
    cortex = sources_to_mne(api.source_space(data / "subjects/sample", "cortex", 18))
    bem = data / "subjects/sample/bem/sample-1280-bem.fif"
    skull = mne.read_bem_surfaces(bem, s_id=1)
    lattice = mne.setup_volume_source_space(pos=18.0, surface=skull | {"rr": skull["rr"] * 1e3})
    for name, sources in {"cortex": cortex, "lattice": lattice}.items():
        made = mne.make_forward_solution(evoked.info, data / TRANS, sources, oracle.sphere())
        mne.write_forward_solution(folder / f"{name}-fwd.fif", made)
    made = mne.read_forward_solution(folder / "cortex-fwd.fif")
    fixed = mne.convert_forward_solution(made, force_fixed=True)
    fixed["_orig_sol"], fixed["_orig_source_ori"] = fixed["sol"]["data"], fixed["source_ori"]
    mne.write_forward_solution(folder / "fixed-fwd.fif", fixed)
    turn = made["mri_head_t"]["trans"][:3, :3]
    made["_orig_sol"] = (made["_orig_sol"].reshape(306, -1, 3) @ turn).reshape(306, -1)
    made["coord_frame"] = cortex[0]["coord_frame"]
    mne.write_forward_solution(folder / "mri-fwd.fif", made)
    return folder


def ours(data, path, **options):
    options = {"noise": data / COV, "baseline": (-200, 0), "bad": ["MEG 2443"]} | options
    return api.image(data / AVE, path, CONDITION, **options)


def operator(data, info, path, noise=None, **options):
    noise = noise or mne.read_cov(data / COV)
    return make_inverse_operator(info, mne.read_forward_solution(path), noise, **options)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("cortex", {}),
        ("cortex", {"loose": 0}),
        ("cortex", {"loose": 1, "depth": 1.2}),
        ("lattice", {}),
        ("fixed", {"loose": 0, "depth": 0}),
    ],
)
def test_each_method_and_orientation_equals_mne(data, evoked, files, kind, options, note_figure):
    path = files / f"{kind}-fwd.fif"
    inverse = operator(data, evoked.info, path, **options)
    for method, name in METHODS.items():
        estimate, theirs = (
            ours(data, path, method=method, **options),
            apply_inverse(evoked, inverse, 1 / 9, name),
        )
        error = oracle.relative_error(estimate.read(), theirs.data)
        note_figure(f"{name} against mne, {kind} {options}", error)
        assert error < 1e-3
        assert (estimate.method, estimate.signed) == (name, options.get("loose") == 0)
        np.testing.assert_allclose(estimate.times, theirs.times, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("cortex", {"loose": 0.2}),
        ("cortex", {"loose": 0}),
        pytest.param("cortex", {"loose": 1}, marks=pytest.mark.slow),
        pytest.param("lattice", {}, marks=pytest.mark.slow),
        pytest.param("fixed", {"loose": 0}, marks=pytest.mark.slow),
    ],
)
def test_eloreta_equals_mne(data, evoked, files, kind, options, note_figure):
    path = files / f"{kind}-fwd.fif"
    inverse = operator(data, evoked.info, path, depth=None, **options)
    is_fixed, estimate = options.get("loose") == 0, ours(data, path, method="eloreta", **options)
    theirs = apply_inverse(evoked, inverse, 1 / 9, "eLORETA", None if is_fixed else "vector").data
    if is_fixed:
        error = oracle.relative_error(estimate.read(), theirs)
    else:
        theirs = inverse["mri_head_t"]["trans"][:3, :3].T @ theirs
        error = oracle.relative_error(estimate.activity.vectors(0, theirs.shape[2]), theirs)
    note_figure(f"eLORETA against mne, {kind} {options}", error)
    assert error < 1e-3
    assert (estimate.method, estimate.signed, estimate.unit) == ("eLORETA", is_fixed, "Am")


def test_the_vectors_are_mnes_in_the_mri_frame_whatever_the_files_frame(data, evoked, files):
    inverse = operator(data, evoked.info, files / "cortex-fwd.fif")
    theirs = apply_inverse(evoked, inverse, 1 / 25, "MNE", "vector").data
    theirs = inverse["mri_head_t"]["trans"][:3, :3].T @ theirs
    for kind in ("cortex", "mri"):
        estimate = ours(data, files / f"{kind}-fwd.fif", method="mne", snr=5)
        assert oracle.relative_error(estimate.activity.vectors(0, theirs.shape[2]), theirs) < 1e-3


@pytest.mark.parametrize("noise", ["fixed", COV])
def test_the_command_writes_what_mne_computes(data, evoked, files, tmp_path, noise):
    path = files / "cortex-fwd.fif"
    covariance = None
    if noise == "fixed":  # It stands for the average as it is.
        covariance = oracle.fixed_noise(evoked.info)
        covariance["data"] *= evoked.nave
    options = shlex.split(
        f"--condition '{CONDITION}' --baseline -200 0 --bad MEG2443 --method dspm"
    )
    named = ["--forward", path, "--noise", noise if covariance else data / noise]
    assert (
        main(list(map(str, ["image", data / AVE, *options, *named, "-o", tmp_path / "a.stc"]))) == 0
    )
    written = mne.read_source_estimate(tmp_path / "a")
    theirs = apply_inverse(evoked, operator(data, evoked.info, path, covariance))
    assert oracle.relative_error(written.data, theirs.data) < 1e-3
    np.testing.assert_array_equal(np.hstack(written.vertices), np.hstack(theirs.vertices))


def test_magnetometers_alone_equal_mne(data, evoked, files):
    path, picked = files / "lattice-fwd.fif", evoked.copy().pick("mag")
    theirs = apply_inverse(picked, operator(data, picked.info, path))
    assert (
        oracle.relative_error(ours(data, path, method="dspm", channels=["mag"]).read(), theirs.data)
        < 1e-3
    )


def test_a_span_of_a_recording_equals_mne(data, files):
    name, path = data / "vectorview/sample_audvis_raw.fif", files / "cortex-fwd.fif"
    raw = mne.io.read_raw_fif(name, preload=True).pick("meg")
    raw.apply_function(lambda channel: channel - channel[:151].mean(), picks="all")
    inverse = operator(data, raw.info, path)
    span = tuple(raw.times[[400, 499]] * 1e3)
    estimate = api.image(
        name, path, method="dspm", loose=0.2, noise=data / COV, baseline=(0, 500), span=span
    )
    theirs = apply_inverse_raw(raw, inverse, 1 / 9, start=400, stop=500)
    assert oracle.relative_error(estimate.read(), theirs.data) < 1e-3
    assert estimate.continuous
    np.testing.assert_allclose(estimate.times, raw.times[400:500])


@pytest.mark.parametrize("method", ["mne", "sloreta"])
def test_point_spread_and_cross_talk_equal_mne(data, evoked, files, method):
    path = files / "cortex-fwd.fif"
    inverse = operator(data, evoked.info, path, loose=0)
    forward = mne.convert_forward_solution(mne.read_forward_solution(path), force_fixed=True)
    matrix = make_inverse_resolution_matrix(forward, inverse, METHODS[method])
    estimate = ours(data, path, method=method, loose=0)
    for kind, function in {"point-spread": get_point_spread, "cross-talk": get_cross_talk}.items():
        theirs = np.abs(function(matrix, forward["src"], [77]).data[:, 0])
        found = api.resolution(estimate, 77, kind=kind)
        assert oracle.relative_error(found.values, 100 * theirs / theirs.max()) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mne", "dspm", "sloreta", "loreta", "mce"])
def test_the_auditory_response_has_a_peak_in_each_hemisphere(data, method, note_figure):
    name = data / "vectorview/left_auditory-ave.fif"
    forward = api.forward(name, data / "subjects/sample", data / TRANS, (0, 0, 40), kind="volume")
    values = api.image(name, forward, method=method, baseline=(-200, 0)).at(0.09)
    places = forward.positions * 1e3
    for side, dipole in {"left": (-53.9, 16.1, 60.7), "right": (50.2, 13.7, 71.1)}.items():
        own = np.flatnonzero(places[:, 0] * dipole[0] > 0)
        peak = own[values[own].argmax()]
        distance = np.linalg.norm(places[peak] - dipole)
        note_figure(f"{method}, {side}: mm from the dipole; peak", [distance, *places[peak]])
        assert values[peak] == values[np.linalg.norm(places - places[peak], axis=1) < 13].max()
        assert values[peak] > values.max() / 4
        assert abs(places[peak, 0]) > 20


def test_resolution_and_threshold_are_commands(data, files, tmp_path):
    path, out = files / "cortex-fwd.fif", tmp_path / "a.csv"
    estimate = api.image(data / AVE, path, CONDITION, noise=data / COV, baseline=(-200, 0))
    given = [data / AVE, "--condition", CONDITION, "--forward", path, "--noise", data / COV]
    given = list(map(str, [*given, "--baseline", -200, 0, "-o", out, "--overwrite"]))
    assert main(["resolution", *given, "--source", "7"]) == 0
    np.testing.assert_allclose(api.read(out).values, api.resolution(estimate, 7).values, rtol=1e-4)
    assert main(["corrected-threshold", *given, "--p", "0.01"]) == 0
    [expected] = api.corrected_threshold(estimate, 0.01).column("threshold")
    assert float(out.read_text().splitlines()[1].split(",")[-2]) == pytest.approx(
        expected, rel=1e-4
    )
