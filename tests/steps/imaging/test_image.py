"""What `image` takes: mismatched inputs, trials, recordings and priors; and its storage."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest

from tests.support import imaging, oracle
from workbench import api
from workbench.cli import main
from workbench.core.data.recording import ArraySource

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def forward():
    return imaging.template_forward("cortex", 25)


@pytest.fixture(scope="module")
def evoked():
    return imaging.evoked(imaging.noise(20))


def warned(*arguments, **options):
    with api.collecting_warnings() as warnings:
        return api.image(*arguments, **options).read(), " ".join(warnings)


def test_channels_are_matched_by_name_and_missing_ones_left_out(forward, evoked):
    names, order = forward.channels, np.random.default_rng(0).permutation(np.arange(1, 306))
    shuffled = replace(
        forward, channels=tuple(names[k] for k in order), gain=forward.gain[..., order]
    )
    noise = imaging.covariance()
    fewer = replace(noise, channels=names[-2::-1], matrix=noise.matrix[-2::-1, -2::-1])
    values, warnings = warned(evoked, shuffled, noise=fewer)
    expected = api.image(evoked, forward, noise=noise, bad=[names[0], names[-1]]).read()
    assert oracle.relative_error(values, expected) < 1e-5
    assert f"forward model lacks {names[0]}" in warnings
    assert f"covariance lacks {names[-1]}" in warnings


@pytest.mark.parametrize("holder", ["data", "noise"])
def test_a_projection_of_the_data_or_of_the_noise_reaches_both(forward, evoked, holder):
    pattern = imaging.noise(1, 4)
    projections = (api.Projection("heart", forward.channels, pattern.T),)
    noise, sensors = imaging.covariance(), evoked.sensors
    if holder == "data":
        sensors = replace(sensors, projections=projections)
    else:
        noise = replace(noise, projections=projections)
    clean, spoilt = (
        api.image(replace(evoked, sensors=sensors, data=samples), forward, noise=noise).read()
        for samples in (evoked.data, evoked.data + 100 * pattern)
    )
    assert oracle.relative_error(spoilt, clean) < 1e-5


def test_another_head_position_is_told_or_refused(forward, evoked):
    def moved(mm):
        position = evoked.sensors.device_to_head
        matrix = position.matrix.copy()
        matrix[0, 3] += mm / 1e3
        sensors = replace(evoked.sensors, device_to_head=replace(position, matrix=matrix))
        return replace(evoked, sensors=sensors)

    assert "head position" not in warned(moved(0.1), forward)[1]
    assert "up to 2.0 mm apart" in warned(moved(2), forward)[1]
    with pytest.raises(api.InputError, match=r"up to 8\.0 mm apart"):
        api.image(moved(8), forward)


def test_what_cannot_be_imaged_is_refused_with_the_cause(forward, evoked):
    broken = evoked.data.copy()
    broken[3, 3] = np.nan
    nowhere = api.SourceMap(forward.sources, np.zeros(len(forward.sources)), "")
    for changes, reason in [
        ({"forward": replace(forward, grade=3)}, "grade 0, but the forward model has grade 3"),
        ({"forward": replace(forward, channels=tuple(map(str, range(306))))}, "lacks every"),
        (
            {"data": replace(evoked, data=broken), "find_bad": False},
            f"{forward.channels[3]} are not all numbers",
        ),
        ({"channels": ["MEG0111"], "bad": ["MEG0111"]}, "No good MEG channel"),
        ({"trial": 1}, "does not know its trials"),
        ({"span": (20, 10)}, "before it begins"),
        ({"span": (0, 500)}, "outside the data"),
        ({"prior": nowhere}, "holds none"),
        ({"prior": nowhere, "method": "mce"}, "takes no prior"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.image(**{"data": evoked, "forward": forward} | changes)


def test_the_trials_estimates_average_to_the_averages(simulated_raw, forward):
    averages = api.average(simulated_raw, ["1"], (-100, 200), (-100, 0))
    count = len(averages.condition().epochs)
    assert count == averages.condition().trials > 1

    def currents(trial):
        estimate = api.image(
            averages, forward, None, "mne", "fixed", loose=0, trial=trial, span=(50, 150)
        )
        assert estimate.start == pytest.approx(0.05)
        return estimate.read()

    singles = [currents(trial + 1) for trial in range(count)]
    assert oracle.relative_error(np.mean(singles, axis=0), currents(None)) < 1e-5
    assert oracle.relative_error(singles[0], singles[1]) > 0.1
    with pytest.raises(api.InputError, match=f"trials 1 to {count}"):
        currents(count + 1)


def test_a_recordings_offsets_are_removed_and_its_gaps_are_zero(forward):
    samples = imaging.noise(4000)
    shifted = samples + 1000 * imaging.noise(1, 1)
    shifted[:, 3000:3010] = np.nan
    recording = api.Recording(forward.sensors, 500.0, 4000, ArraySource(shifted))
    values, warnings = warned(recording, forward, noise="fixed")
    assert "means from 0 to 5000 ms were removed" in warnings
    assert not values[:, 3000:3010].any()
    plain = api.image(
        replace(recording, source=ArraySource(samples)), forward, noise="fixed"
    ).read()
    assert oracle.relative_error(values[:, :3000], plain[:, :3000]) < 0.05


def test_a_study_stores_and_reopens_estimates(simulated_raw, forward, tmp_path):
    api.write(forward, tmp_path / "a-fwd.fif")
    with api.Study.create(tmp_path / "study") as study:
        options = {"span": (500, 700), "regularisation": "cross-validation"}
        item = study.run("image", simulated_raw, tmp_path / "a-fwd.fif", **options)
        before = study.result(item)
        values, spread = before.read(), api.resolution(before, 9).values
    with api.Study.open(tmp_path / "study") as study:
        after = study.result(item)
        np.testing.assert_array_equal(after.read(), values)
        np.testing.assert_array_equal(after.curve.y, before.curve.y)
        np.testing.assert_array_equal(study.result(study.run("resolution", item, 9)).values, spread)


def test_resolution_takes_a_point_and_refuses_what_it_cannot_map(forward, evoked):
    estimate = api.image(evoked, forward, method="sloreta", loose=0)
    spread = api.resolution(estimate, point=forward.sources.positions[40] * 1e3 + 0.5)
    assert (spread.values.argmax(), spread.values.max(), spread.unit) == (40, 100, "%")
    for options, reason in [
        ({}, "either"),
        ({"source": 10**6}, "no source"),
        ({"point": (0, 0, 500)}, "in mm"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.resolution(estimate, **options)
    with pytest.raises(api.InputError, match="has no point-spread map"):
        api.resolution(api.image(evoked, forward, method="mce"), 0)


def blobs(path, to_volume, centres, flipped=False):
    """3 mm voxels that hold 5, 6, ... within 6 mm of each of `centres` (MRI frame)."""
    affine = np.diag([-3.0 if flipped else 3.0, 3, 3, 1])
    affine[:3, 3] = -affine.diagonal()[:3] * 40
    places = nibabel.affines.apply_affine(affine, np.indices((80,) * 3).transpose(1, 2, 3, 0))
    values = np.zeros((80,) * 3, np.float32)
    for value, centre in enumerate(to_volume.move(centres, "mri") * 1e3, 5):
        values[np.linalg.norm(places - centre, axis=3) < 6] = value
    nibabel.save(nibabel.Nifti1Image(values, affine), path)
    return path


@pytest.mark.parametrize("kind", ["cortex", "volume"])
@pytest.mark.parametrize(("frame", "flipped"), [("scanner", False), ("mni", True)])
def test_an_fmri_spot_on_the_left_marks_the_sources_there(kind, frame, flipped, tmp_path):
    sources = imaging.template_forward(kind, 12 if kind == "cortex" else 20).sources
    shift = np.eye(4)
    shift[:3, 3] = 0.02, -0.015, 0.01
    anatomy = replace(sources.anatomy, to_scanner=api.Transform("mri", "scanner", shift))
    left, right = sources.positions[:, 0].argmin(), sources.positions[:, 0].argmax()
    to_volume = anatomy.to_scanner if frame == "scanner" else anatomy.to_mni
    path = blobs(tmp_path / "t.nii", to_volume, sources.positions[[right, left]], flipped)
    for options, row in [({"threshold": 5.5}, left), ({"labels": [5]}, right)]:
        marked = api.import_prior(sources, path, frame=frame, subject=anatomy, **options).values > 0
        assert marked[row]
        assert (
            np.linalg.norm(sources.positions[marked] - sources.positions[row], axis=1).max() < 0.02
        )
    with pytest.raises(api.InputError, match="run from 0 to 6"):
        api.import_prior(sources, path, 7, frame=frame, subject=anatomy)


def test_a_prior_weights_the_variance_nine_to_one(forward, evoked):
    gain = forward.gain.copy()
    gain[1] = gain[0]
    region = api.Regions(forward.sources, (api.Region("a", np.array([0]), np.ones(1)),))
    values = api.image(
        evoked, replace(forward, gain=gain), method="mne", loose=1, prior=region
    ).read()
    np.testing.assert_allclose(values[0], 9 * values[1], rtol=1e-4)


def test_a_prior_is_carried_to_other_sources_of_the_same_head_only(forward, evoked):
    fine = imaging.template_forward().sources

    def left_of(sources):
        return api.SourceMap(
            sources, (np.arange(len(sources)) < len(sources.vertices[0])) * 1.0, ""
        )

    carried, own = (
        api.image(evoked, forward, prior=left_of(each)) for each in (fine, forward.sources)
    )
    np.testing.assert_array_equal(carried.read(), own.read())
    with pytest.raises(api.InputError, match="made for other sources"):
        api.image(evoked, forward, prior=left_of(replace(fine, positions=fine.positions * 1.1)))


@pytest.mark.parametrize("ending", ["csv", "stc"])
def test_a_prior_passes_through_files(data, tmp_path, ending):
    subject, raw = data / "subjects/sample", data / "vectorview/left_auditory-ave.fif"
    trans = data / "vectorview/sample_audvis_trunc-trans.fif"
    forward = api.forward(raw, subject, trans, (0, 0, 40), spacing=20)
    stored, prior = tmp_path / "a-fwd.fif", tmp_path / f"prior.{ending}"
    api.write(forward, stored)
    path = blobs(
        tmp_path / "t.nii", forward.sources.anatomy.to_scanner, forward.sources.positions[[20]]
    )
    command = list(map(str, ["import-prior", stored, "--volume", path, "-o", prior]))
    assert main(command) == 2
    assert main([*command, "--subject", str(subject)]) == 0
    written = next(tmp_path.glob(f"prior*.{ending}"))
    direct = api.image(raw, forward, prior=api.import_prior(stored, path, subject=subject))
    assert oracle.relative_error(api.image(raw, stored, prior=written).read(), direct.read()) < 1e-4
