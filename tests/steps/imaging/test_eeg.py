"""Images of measured EEG, alone and with MEG: against mne, and whatever the reference."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.minimum_norm import apply_inverse, make_inverse_operator

from tests.support import oracle
from workbench import api
from workbench.cli import main
from workbench.core.data.geometry import unit

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]

AVE, COV = "vectorview/test-ave.fif.gz", "vectorview/test-cov.fif"
TRANS, CONDITION = "vectorview/sample_audvis_trunc-trans.fif", "Right visual"
BADS = ["MEG 2443", "EEG 053"]


@pytest.fixture(scope="module")
def evoked(data):
    evoked = mne.read_evokeds(data / AVE, CONDITION, baseline=(-0.2, 0), verbose="error")
    evoked.pick(["meg", "eeg"]).info["bads"] = BADS
    return evoked


@pytest.fixture(scope="module")
def path(data, evoked, tmp_path_factory):
    """A forward file of MEG and EEG that mne computed and wrote."""
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0.01, 0.04), 0.095)
        centre = api.read(data / TRANS).directed("head", "mri").move(sphere["r0"], "head")
        lattice = mne.setup_volume_source_space(pos=18.0, sphere=(*centre, 0.08), exclude=5)
        made = mne.make_forward_solution(evoked.info, data / TRANS, lattice, sphere)
        mne.write_forward_solution(path := tmp_path_factory.mktemp("eeg") / "a-fwd.fif", made)
    return path


@pytest.fixture(scope="module")
def inputs(data, path):
    measured = api.read(data / AVE).condition(CONDITION).with_baseline((-0.2, 0))
    measured = measured.with_sensors(measured.sensors.with_bads(BADS))
    return api.Averages((measured,)), api.read(path), api.read(data / COV)


@pytest.mark.parametrize("channels", [["eeg"], ["meg", "eeg"], ["mag", "eeg"]])
def test_mne_and_dspm_equal_mne(data, evoked, path, inputs, channels, note_figure):
    picked, (averages, forward, noise) = evoked.copy().pick(channels), inputs
    theirs = mne.read_forward_solution(path), mne.read_cov(data / COV)
    inverse = make_inverse_operator(picked.info, *theirs)
    for name in ("MNE", "dSPM"):
        ours = api.image(averages, forward, method=name.lower(), noise=noise, channels=channels)
        error = oracle.relative_error(ours.read(), apply_inverse(picked, inverse, 1 / 9, name).data)
        note_figure(f"{name} against mne, {channels}", error)
        assert error < 1e-3
        assert ours.title == f"{name}, {CONDITION}, {'MEG and ' * (len(channels) - 1)}EEG"


@pytest.mark.parametrize(
    "channels", [["eeg"], pytest.param(["meg", "eeg"], marks=pytest.mark.slow)]
)
def test_eloreta_equals_mne(data, evoked, path, inputs, channels, note_figure):
    picked, (averages, forward, noise) = evoked.copy().pick(channels), inputs
    theirs = mne.read_forward_solution(path), mne.read_cov(data / COV)
    inverse = make_inverse_operator(picked.info, *theirs)
    ours = api.image(averages, forward, method="eloreta", noise=noise, channels=channels)
    expected = apply_inverse(picked, inverse, 1 / 9, "eLORETA").data
    note_figure(
        f"eLORETA against mne, {channels}", error := oracle.relative_error(ours.read(), expected)
    )
    assert error < 1e-3


@pytest.mark.parametrize("channels", [["eeg"], ["meg", "eeg"]])
def test_a_lone_source_of_any_direction_is_found_exactly(inputs, channels):
    (averages, forward, noise), random = inputs, np.random.default_rng(0)
    rows = random.choice(np.flatnonzero(forward.positions[:, 2] > 0.06), 20)
    moments = 1e-6 * unit(random.standard_normal((20, 3)))
    moments[::2] = 1e-6 * unit(forward.positions[rows[::2]] - [0, 0.01, 0.04])
    samples = np.zeros((len(averages.sensors), 20))
    columns = [averages.sensors.index(name) for name in forward.channels]
    samples[columns] = np.einsum("nk,nkc->cn", moments, forward.gain[rows])
    lone = api.Averages((api.Evoked("Lone", averages.sensors, samples, 100.0, 0.0, 1),))
    given = {"noise": noise, "channels": channels, "find_bad": False}
    np.testing.assert_array_equal(api.image(lone, forward, **given).read().argmax(axis=0), rows)
    sparse = api.image(lone, forward, method="mce", **given).read()
    assert (sparse.argmax(axis=0) == rows).mean() >= 0.8


def referenced(averages, weights):
    """The data against the sum of the electrodes with these `weights`, with no record of it."""
    evoked = averages.conditions[0]
    rows, samples = evoked.sensors.of_kind("eeg"), evoked.data.copy()
    samples[evoked.sensors.of_kind("eeg", with_bads=True)] -= weights @ samples[rows]
    kept = tuple(each for each in evoked.sensors.projections if "EEG" not in each.name)
    sensors = replace(evoked.sensors, projections=kept)
    return api.Averages((replace(evoked, data=samples, sensors=sensors),))


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@settings(max_examples=6, deadline=None)
@given(
    st.sets(st.integers(0, 58), min_size=1, max_size=3),
    st.sampled_from(["auto", "fixed", "baseline", None]),
    st.sampled_from([["eeg"], ["grad", "eeg"]]),
)
def test_the_image_is_the_same_under_any_reference(inputs, electrodes, noise, channels):
    (averages, forward, measured), weights = inputs, np.zeros(59)
    weights[list(electrodes)] = 1 / len(electrodes)
    options = {"noise": noise or measured, "channels": channels, "span": (90, 110)}
    first, second = (
        api.image(referenced(averages, each), forward, **options).read()
        for each in (np.zeros(59), weights)
    )
    assert oracle.relative_error(second, first) < 1e-3


def test_with_no_option_it_is_meg_or_else_eeg(evoked, inputs, tmp_path):
    averages, forward, noise = inputs
    usual = api.image(averages, forward, noise=noise)
    assert (usual.modality, usual.notes[0]) == ("meg", "305 MEG channels, rank 302")
    both = api.image(averages, forward, noise=noise, channels=["meg", "eeg"])
    assert both.notes[:2] == (
        "305 MEG and 59 EEG channels, rank 360",
        "Left out as bad: MEG 2443, EEG 053",
    )
    alone = evoked.copy().pick("eeg")
    alone.info["dev_head_t"] = None
    alone.save(tmp_path / "eeg-ave.fif")
    found = api.image(tmp_path / "eeg-ave.fif", forward, noise=noise)
    expected = api.image(averages, forward, noise=noise, channels=["eeg"])
    assert found.modality == "eeg"
    assert oracle.relative_error(found.read(), expected.read()) < 1e-4


def test_a_forward_model_that_does_not_suit_the_eeg_is_refused(inputs):
    averages, forward, _ = inputs
    of_meg = replace(forward, channels=forward.channels[:306], gain=forward.gain[..., :306])
    for channels in (["eeg"], ["meg", "eeg"]):
        with pytest.raises(api.InputError, match=f"for MEG alone.*channels {' '.join(channels)},"):
            api.image(averages, of_meg, channels=channels)
    moved = replace(forward.sensors.electrodes, xyz=forward.sensors.electrodes.xyz + 0.005)
    elsewhere = replace(forward, sensors=replace(forward.sensors, electrodes=moved))
    with pytest.raises(api.InputError, match=r"electrodes differ.* 8\.7 mm"):
        api.image(averages, elsewhere, channels=["eeg"])
    assert api.image(averages, elsewhere, noise="fixed").modality == "meg"


def test_the_command_images_both(data, path, inputs, tmp_path):
    averages, forward, noise = inputs
    words = [data / AVE, "--condition", CONDITION, "--forward", path, "--noise", data / COV]
    words += ["--baseline", -200, 0, "--bad", ",".join(BADS), "--channels", "meg", "eeg"]
    assert main(["image", *map(str, words), "-o", str(tmp_path / "a.stc")]) == 0
    expected = api.image(averages, forward, noise=noise, channels=["meg", "eeg"])
    written = mne.read_source_estimate(tmp_path / "a-vl.stc")
    assert oracle.relative_error(written.data, expected.read()) < 1e-4


def test_the_sensitivity_of_eeg_is_that_of_the_average_reference(path, inputs):
    theirs = mne.read_forward_solution(path).pick_channels(
        [name for name in inputs[1].channels if name.startswith("EEG") and name not in BADS]
    )
    gain = theirs["sol"]["data"] - theirs["sol"]["data"].mean(axis=0)
    norms = np.linalg.norm(gain.T.reshape(-1, 3, 59), 2, axis=(1, 2))
    ours = api.sensitivity(inputs[1], "eeg", measurement=inputs[0])
    np.testing.assert_allclose(ours.values, norms / norms.max(), rtol=1e-4)
    with pytest.raises(api.InputError, match="No projection acts on the EEG"):
        api.sensitivity(inputs[1], "eeg", "lost", inputs[0])
