"""Dipoles in EEG and in MEG with EEG. Fields and potentials are mne's, in the head of `sample`."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.heads import AVERAGE, TRANS
from tests.truth import eeg, sessions
from tests.truth.heads import true_head
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.report.terminal.summary import summary

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
BEM = eeg.COARSE_BEM
SPHERE = {"sphere": (-4, 16, 52)}


@pytest.fixture(scope="module")
def measured(data):
    evoked = api.read(data / AVERAGE).conditions[0].with_baseline((-0.2, 0.0))
    room = tuple(each for each in evoked.sensors.projections if "EEG" not in each.name)
    return replace(evoked, sensors=replace(evoked.sensors, projections=room))


@settings(max_examples=3, deadline=None)
@given(st.integers(0, 59), st.sampled_from(["auto", "baseline", "fixed"]), st.booleans())
def test_any_reference_gives_the_same_dipole(measured, electrode, noise, with_meg):
    rows, samples = measured.sensors.of_kind("eeg"), measured.data.copy()
    samples[rows] -= samples[rows[electrode]].copy()
    channels = ["mag", "eeg"] if with_meg else ["eeg"]
    first, second = (
        api.fit_dipole(api.Averages((each,)), 100, channels=channels, noise=noise, **SPHERE)
        for each in (measured, replace(measured, data=samples))
    )
    assert first.channels == second.channels
    assert np.linalg.norm(first.position - second.position) < 2e-5
    np.testing.assert_allclose(first.moment, second.moment, atol=2e-3 * first.amplitude[0])
    np.testing.assert_allclose(first.kind_goodness, second.kind_goodness, atol=1e-3)


def test_the_three_fits_are_those_made_singly_and_survive_a_file(measured, tmp_path):
    averages, options = api.Averages((measured,)), {"noise": "fixed", **SPHERE}
    three = api.compare_fits(averages, 100, **options)
    for row, channels in enumerate([[], ["eeg"], ["meg", "eeg"]]):
        alone = api.fit_dipole(averages, 100, channels=channels, **options)
        np.testing.assert_allclose(three.position[row], alone.position[0], atol=1e-6)
    api.write(three, tmp_path / "three.csv")
    again = api.read(tmp_path / "three.csv")
    assert [again.sensors_title(row) for row in range(3)] == ["MEG", "EEG", "MEG and EEG"]
    np.testing.assert_allclose(again.kind_residuals, three.kind_residuals, rtol=1e-3)
    assert "g EEG/%" in summary(three) and "mm apart" in summary(three)


def test_what_cannot_calibrate_the_skull_is_refused_with_the_cause(measured, data):
    with pytest.raises(api.InputError, match="no good EEG"):
        api.calibrate_skull(data / "vectorview/left_auditory-ave.fif")
    with pytest.raises(api.InputError, match="one dipole explains only"):
        api.calibrate_skull(api.Averages((measured,)), noise="fixed", **SPHERE)


@pytest.fixture(scope="module")
def simulated(data):
    """A tangential source at 100 ms and a radial one at 250 ms, under a skull of 0.002 S/m."""
    surfaces = mne.read_bem_surfaces(data / BEM)
    surfaces[1]["sigma"] = 0.002
    solution, head = mne.make_bem_solution(surfaces), true_head(data, "sample")
    places = np.array([[-0.04, 0.01, 0.09], [0.045, 0.02, 0.08]])
    info = eeg.digitised(data, "sample", 0, 0.0)
    grid = {"rr": mne.transforms.apply_trans(head.head_to_mri, places), "nn": np.eye(3)[:2]}
    sources = mne.setup_volume_source_space(pos=grid)
    lead = mne.make_forward_solution(info, data / TRANS, sources, solution)["sol"]["data"]
    lead = lead.T.reshape(2, 3, -1)
    axes = np.linalg.svd(lead[..., :306], full_matrices=False)[0]
    moments = np.array([axes[0, :, 0], axes[1, :, 2]])
    fields = 100e-9 * np.einsum("ni,nic->nc", moments, lead)
    response = fields.T @ np.array([sessions.bump(0.1), sessions.bump(0.25)])
    return eeg.averaged(data, info, response, 0), places, moments


@pytest.fixture(scope="module")
def head(data):
    return {"bem": api.read(data / BEM), "trans": api.read(data / TRANS)}


@pytest.mark.slow
def test_a_study_calibrates_the_skull_and_uses_it_for_eeg_alone(simulated, data, tmp_path):
    averages, places, moments = simulated
    api.write(averages, tmp_path / "x-ave.fif")
    given = {"bem": data / BEM, "trans": data / TRANS}
    with api.Study.create(tmp_path / "x.study") as study:
        opened = study.run(api.read, tmp_path / "x-ave.fif")
        before = study.result(study.run(api.fit_dipole, opened, 250, channels=eeg.BOTH, **given))
        with pytest.raises(api.InputError, match="radial"):
            study.run(api.calibrate_skull, opened, 250, **given)
        skull = study.run(api.calibrate_skull, opened, **given)
        found = study.result(skull)
        assert found.conductivity == pytest.approx(0.002, rel=0.2)
        assert found.time == pytest.approx(0.1, abs=0.006)
        after = study.result(study.run(api.fit_dipole, opened, 250, channels=eeg.BOTH, **given))
        magnetic = study.run(api.fit_dipole, opened, 100, **given)
        assert skull.number not in magnetic.sources
        assert skull.number in study.revise(magnetic, channels=eeg.BOTH).sources
    assert "skull calibrated" in after.head_model and after.reach[0] < 0.95 * before.reach[0]
    assert np.linalg.norm(after.position[0] - places[1]) < 0.004
    assert abs(after.moment[0] @ moments[1]) == pytest.approx(100e-9, rel=0.25)
    api.write(found, tmp_path / "x.skull")
    assert vars(api.read(tmp_path / "x.skull")) == vars(found)


@pytest.mark.slow
@pytest.mark.parametrize("step", [api.propose_model, api.music])
@pytest.mark.parametrize(("channels", "error"), [(eeg.BOTH, 0.006), (["eeg"], 0.015)])
def test_models_find_a_radial_source_under_an_unknown_skull(simulated, head, step, channels, error):
    averages, places, moments = simulated
    found = step(averages, channels=channels, **head).dipoles
    found = found.pick(np.argsort(found.time))
    assert len(found) == 2
    assert np.linalg.norm(found.position - places, axis=1).max() < error
    assert (np.abs(np.vecdot(found.moment, moments)) / found.amplitude).min() > 0.98


@pytest.mark.slow
def test_joint_fits_of_the_measured_average_are_mnes(data, head):
    """mne keeps 5 mm from the skull's vertices and we from its faces, so five of its eight fits
    lie where we do not search."""
    skull = MeshIndex(head["bem"].surfaces["inner_skull"])
    to_mri = head["trans"].directed("head", "mri")
    noise, distances = mne.read_cov(data / "vectorview/test-cov.fif"), []
    solution = mne.make_bem_solution(mne.read_bem_surfaces(data / BEM))
    for evoked in mne.read_evokeds(data / AVERAGE, baseline=(None, 0)):
        evoked.info["bads"] = ["MEG 2443"]
        evoked.pick(["meg", "eeg"]).crop(0.087, 0.094).decimate(4)
        theirs = mne.fit_dipole(evoked, noise, solution, data / TRANS, min_dist=5)[0]
        for time, position in zip(theirs.times, theirs.pos, strict=True):
            ours = api.fit_dipole(
                data / AVERAGE,
                time * 1e3,
                condition=evoked.comment,
                channels=eeg.BOTH,
                noise=data / "vectorview/test-cov.fif",
                baseline=(-200, 0),
                bad=["MEG 2443"],
                **head,
            )
            if skull.clearance(to_mri.move(position[None], "head"))[0][0] >= 0.005:
                distances.append(np.linalg.norm(ours.position[0] - position))
    assert len(distances) >= 3 and max(distances) < 0.002


@pytest.mark.slow
def test_the_measured_spikes_lie_in_the_left_front_with_no_option(data):
    averages = api.average(data / "epilepsy/temporal_spikes_raw.fif")
    assert averages.conditions[0].trials == 5
    with pytest.warns(api.WorkbenchWarning, match="begins before time 0"):
        dipole = api.fit_dipole(averages, 0)
    x, y, z = dipole.position[0] * 1e3
    assert dipole.modality() == "eeg" and dipole.g[0] > 0.85
    assert x < -10 and 20 < y < 50 and z < 45
