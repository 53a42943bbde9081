from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from workbench import api
from workbench.core.anatomy.frames import coordinates
from workbench.core.anatomy.mesh.distances import MeshIndex, check_nested
from workbench.core.data import Digitization
from workbench.core.data.geometry import unit
from workbench.io.anatomy.template import template
from workbench.io.presets import save_preset

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

LANDMARKS = ("lpa", "nasion", "rpa")
BRAIN = np.array([[55, 15, 60], [-55, 15, 60], [0, 70, 60], [0, -60, 50], [0, 10, 115]]) / 1e3


@pytest.fixture(scope="module")
def measured(data):
    return api.read(data / "vectorview/test-ave.fif.gz")


@pytest.fixture(scope="module")
def subject(data):
    return api.read(data / "subjects/sample")


@pytest.fixture(scope="module")
def stored(data):
    return api.read(data / "vectorview/sample_audvis_trunc-trans.fif").directed("head", "mri")


def with_points(measured, xyz, roles):
    points = Digitization(np.array(xyz), "head", tuple(roles)) if len(roles) else None
    evoked = measured.conditions[0]
    return api.Averages((replace(evoked, sensors=replace(evoked.sensors, digitization=points)),))


def warned(step, *arguments, **keywords):
    with api.collecting_warnings() as warnings:
        return step(*arguments, **keywords), " ".join(warnings)


def error_mm(found, truth, points=BRAIN):
    return np.linalg.norm(found.move(points, "head") - truth.move(points, "head"), axis=1) * 1e3


def planted(skin, landmarks, seed, count=150, strays=8, role="scalp", standoff=0.0):
    """Simulated points of scalp and face with 1 mm noise; MRI landmarks that are off by 10 mm."""
    rng = np.random.default_rng(seed)
    to_head = mne.transforms.get_ras_to_neuromag_trans(landmarks[1], landmarks[0], landmarks[2])
    truth = api.Transform("mri", "head", to_head).inverse()
    skin = skin.transformed(truth.inverse())
    corners, areas = skin.xyz[skin.triangles], skin.area_vectors()
    _, y, z = corners.mean(axis=1).T
    chance = np.linalg.norm(areas, axis=1) * ((z > 0.01) | ((y > 0.07) & (z > -0.035)))
    chosen = rng.choice(len(chance), count, p=chance / chance.sum())
    xyz = np.einsum("nk,nki->ni", rng.dirichlet([1, 1, 1], count), corners[chosen])
    lift = np.r_[rng.uniform(0.015, 0.06, strays), np.full(count - strays, standoff)]
    xyz += unit(areas[chosen]) * lift[:, None] + rng.normal(0, 1e-3, xyz.shape)
    xyz = np.vstack([truth.inverse().move(landmarks, "mri"), xyz])
    picked = landmarks + 0.01 * unit(rng.normal(size=(3, 3)))
    return xyz, LANDMARKS + (role,) * count, picked, truth


def on_skin(anatomy):
    return MeshIndex(anatomy.skin()).nearest(anatomy.landmarks.xyz).points


@pytest.fixture(scope="module")
def true_landmarks(measured, subject, stored):
    head = np.vstack([measured.sensors.digitization.of(role) for role in LANDMARKS])
    return MeshIndex(subject.skin()).nearest(stored.move(head, "head")).points


def mne_subject(skin, folder):
    """mne fits to vertices, so it gets the same shape with 16 times as many."""
    dense = skin.subdivided().subdivided()
    (folder / "head/bem").mkdir(parents=True)
    surface = {"id": 4, "sigma": 1.0, "coord_frame": 5, "rr": dense.xyz, "tris": dense.triangles}
    surface |= {"np": len(dense.xyz), "ntri": len(dense.triangles), "nn": dense.normals()}
    for name in ("head", "head-dense"):
        mne.write_bem_surfaces(folder / f"head/bem/head-{name}.fif", surface)
    return folder


def mne_fits(info, folder, landmarks):
    """With the weights of mne's defaults, and with the landmarks counting as little as a point."""
    fiducials = [
        {"kind": 1, "ident": row + 1, "r": xyz, "coord_frame": 5}
        for row, xyz in enumerate(landmarks)
    ]
    for nasion_weight in (10.0, 1.0):
        with mne.use_log_level("error"):
            fit = mne.coreg.Coregistration(info, "head", folder, fiducials).fit_fiducials()
            fit.fit_icp(20, nasion_weight=nasion_weight).omit_head_shape_points(0.01)
            fit.fit_icp(50, nasion_weight=nasion_weight)
        yield api.Transform("head", "mri", fit.trans["trans"])


@pytest.mark.parametrize("head", ["sample", "template"])
@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_planted_transform(measured, subject, true_landmarks, head, seeds, tmp_path, note_figure):
    anatomy = subject if head == "sample" else template()
    landmarks = true_landmarks if head == "sample" else on_skin(anatomy)
    folder, errors = mne_subject(anatomy.skin(), tmp_path), []
    for seed in range(seeds):
        xyz, roles, picked, truth = planted(anatomy.skin(), landmarks, seed)
        ours = api.coregister(with_points(measured, xyz, roles), anatomy, *picked * 1e3)
        assert not ours.used[3:11].any() and ours.used[11:].mean() > 0.97
        montage = mne.channels.make_dig_montage(
            **dict(zip(LANDMARKS, xyz[:3], strict=True)), hsp=xyz[3:], coord_frame="head"
        )
        info = mne.create_info(1, 1000.0, "misc").set_montage(montage)
        fits = [ours.head_to_mri, *mne_fits(info, folder, picked)]
        errors.append([error_mm(fit, truth).mean() for fit in fits])
    medians = np.median(errors, axis=0)
    note_figure(
        "mm: ours, mne, mne with light landmarks; our worst", [*medians, np.max(errors, 0)[0]]
    )
    assert medians[0] < 2
    assert medians[0] <= medians[1:].min()


def test_measured_points_move_the_auditory_dipoles_little(
    data, measured, subject, stored, tmp_path, note_figure
):
    dipoles = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
    ours = api.coregister(measured, subject)
    info = mne.io.read_info(data / "vectorview/test-ave.fif.gz", verbose="error")
    theirs = mne_fits(info, mne_subject(subject.skin(), tmp_path), subject.landmarks.xyz)
    unrefined = api.coregister(measured, subject, refine=False).head_to_mri
    moves = [error_mm(fit, stored, dipoles) for fit in (ours.head_to_mri, *theirs, unrefined)]
    note_figure("mm, left and right: ours, mne, mne with light landmarks, unrefined", moves)
    note_figure("median distance, mm", ours.median_distance * 1e3)
    assert moves[0].max() < 7 < moves[-1].min()
    assert ours.median_distance < 2e-3


@pytest.mark.parametrize("trouble", ["raised electrodes", "defaced", "cropped"])
def test_points_that_the_scalp_does_not_explain(
    measured, subject, true_landmarks, trouble, note_figure
):
    errors = []
    for seed in range(5):
        raised = {"role": "electrode", "standoff": 5e-3} if trouble == "raised electrodes" else {}
        xyz, roles, picked, truth = planted(subject.skin(), true_landmarks, seed, **raised)
        skin, t1 = subject.skin().xyz.copy(), subject.t1
        if trouble == "defaced":
            head = truth.inverse().move(skin, "mri")
            head[:, 1] = np.minimum(head[:, 1], 0.075 + np.maximum(head[:, 2] - 0.01, 0) * 3)
            skin = truth.move(head, "head")
        elif trouble == "cropped":
            skin[:, 2] = np.minimum(skin[:, 2], 0.1)
            affine = np.c_[np.eye(4, 3) * 2e-3, [-0.129, -0.129, -0.129, 1]]
            t1 = api.Volume(np.zeros((130, 130, 115), np.uint8), affine)
        anatomy = replace(subject, t1=t1, surfaces={"scalp": replace(subject.skin(), xyz=skin)})
        ours, said = warned(
            api.coregister, with_points(measured, xyz, roles), anatomy, *picked * 1e3
        )
        assert trouble != "cropped" or "field of view" in said
        errors.append(error_mm(ours.head_to_mri, truth).mean())
    note_figure("mm: median, worst", [np.median(errors), max(errors)])
    assert np.median(errors) < 2


def test_a_transform_in_either_direction_is_kept_nudged_and_written(
    measured, subject, stored, tmp_path
):
    for trans in (stored, stored.inverse()):
        api.write(trans, tmp_path / "in-trans.fif", overwrite=True)
        kept = api.coregister(measured, subject, trans=tmp_path / "in-trans.fif", refine=False)
        assert error_mm(kept.head_to_mri, stored).max() < 1e-3
    nudged = api.coregister(
        measured, subject, trans=stored, refine=False, shift=(1, 2, 3), turn=(0, 0, 90)
    )
    api.write(nudged, tmp_path / "out-trans.fif")
    written = mne.read_trans(tmp_path / "out-trans.fif")
    assert (written["from"], written["to"]) == (4, 5)
    np.testing.assert_allclose(
        mne.transforms.apply_trans(written, [0.05, 0, 0]),
        stored.move(np.array([0.001, 0.052, 0.003]), "head"),
        atol=1e-6,
    )


def test_swapped_ears_are_refused(measured, subject):
    with pytest.raises(api.InputError, match="right points to the MRI's left"):
        api.coregister(measured, subject, *subject.landmarks.xyz[::-1] * 1e3)
    points = measured.sensors.digitization
    roles = [{"lpa": "rpa", "rpa": "lpa"}.get(role, role) for role in points.roles]
    upside_down = with_points(measured, points.xyz * [-1, 1, -1], roles)
    with pytest.raises(api.InputError, match="swapped in the digitisation"):
        api.coregister(upside_down, subject)
    with pytest.raises(api.InputError, match="swapped in the digitisation"):
        api.head_model(upside_down)


def test_warnings(measured, subject, stored):
    good = warned(api.coregister, measured, subject)[1]
    assert not any(word in good for word in ("inside", "limit"))
    lowered = warned(api.coregister, measured, subject, shift=(0, 0, -40))[1]
    assert "inside the head" in lowered and "limit of 4 mm" in lowered
    save_preset("limits", "coregistration_median_mm", ["0.5"])
    assert "limit of 0.5 mm" in warned(api.coregister, measured, subject)[1]
    assert "limit" not in warned(api.coregister, measured, subject, limit=9)[1]


def test_landmarks_alone_and_no_scalp(measured, subject, stored):
    head = np.vstack([measured.sensors.digitization.of(role) for role in LANDMARKS])
    few, marks = with_points(measured, head, LANDMARKS), stored.move(head, "head") * 1e3
    for anatomy, phrase in [(subject, "not refined"), (api.Anatomy("Bare"), "no scalp")]:
        result, said = warned(api.coregister, few, anatomy, *marks)
        assert phrase in said
        assert error_mm(result.head_to_mri, stored).max() < 0.01
    assert api.info(result)["median_distance_mm"] is None
    kept = api.coregister(with_points(measured, [], []), subject, trans=stored)
    assert api.info(kept)["points"] == 0


def test_refusals(measured, subject, stored):
    mirror = replace(stored, matrix=stored.matrix @ np.diag([-1, 1, 1, 1]))
    for arguments, cause in [
        ({"trans": mirror}, "mirrors"),
        ({"trans": measured.sensors.device_to_head}, "between head and mri"),
        (dict(zip(LANDMARKS, subject.landmarks.xyz, strict=True)), "their unit"),
        ({"nasion": (0, 0, -8)}, "one line"),
        ({"anatomy": api.Anatomy("Bare")}, "no landmarks"),
        ({"anatomy": api.Anatomy("Bare"), "lpa": (-70, 0, 0)}, "nasion is needed"),
        ({"measurement": with_points(measured, [], [])}, "lacks the digitised"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.coregister(**{"measurement": measured, "anatomy": subject} | arguments)


@pytest.mark.parametrize("scales", [(0.85, 0.95, 0.9), (0.72, 0.68, 0.7), (1.05, 0.95, 1.0)])
def test_the_template_takes_a_planted_shape(measured, scales, note_figure):
    plain = template()
    skin = replace(plain.skin(), xyz=plain.skin().xyz * scales)
    xyz, roles, _, truth = planted(skin, plain.landmarks.xyz * scales, 0)
    measurement = with_points(measured, xyz, roles)
    head, said = warned(api.template_anatomy, measurement)
    found = np.ptp(head.skin().xyz, axis=0) / np.ptp(plain.skin().xyz, axis=0)
    note_figure("scale error", np.abs(found - scales).max())
    np.testing.assert_allclose(found, scales, atol=0.02)
    assert error_mm(head.head_to_mri, truth, BRAIN * scales).mean() < 2
    assert "not the patient's own" in said and "×" in said
    assert head.caveat in warned(api.coregister, measurement, head)[1]
    check_nested(head.surfaces)
    for part in (
        lambda a: a.cortex[0].white.xyz,
        lambda a: a.cortex[1].pial,
        lambda a: a.landmarks.xyz,
    ):
        before, after = part(plain), part(head)
        np.testing.assert_allclose(
            coordinates(head, after)["MNI"], coordinates(plain, before)["MNI"], atol=1e-9
        )
        np.testing.assert_allclose(head.t1.sample(after), plain.t1.sample(before), atol=1e-2)


def test_the_template_with_few_points(measured):
    points, plain = measured.sensors.digitization, template()
    for count, phrase in [(0, "not scaled"), (3, "landmarks alone"), (25, "uniformly by")]:
        head = api.template_anatomy(with_points(measured, points.xyz[:count], points.roles[:count]))
        assert phrase in head.caveat
        assert np.ptp(head.landmarks.xyz / plain.landmarks.xyz) < 1e-9
        assert Rotation.from_matrix(head.head_to_mri.matrix[:3, :3]).magnitude() < 0.5


def test_the_scaled_template_is_near_the_subjects_own_skull(measured, subject, stored, note_figure):
    head = api.template_anatomy(measured)
    skull = head.surface("inner_skull").transformed(head.head_to_mri.inverse().then(stored))
    distance = np.median(
        abs(MeshIndex(subject.surface("inner_skull")).nearest(skull.xyz).distances)
    )
    note_figure("mm", distance * 1e3)
    assert distance < 5e-3


def test_a_study_keeps_the_results(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        averages = study.run(api.read, data / "vectorview/test-ave.fif.gz")
        item = study.run(api.coregister, averages, study.run(api.template_anatomy, averages))
        before = api.info(study.result(item))
    with api.Study.open(tmp_path / "a.study") as study:
        assert api.info(study.result(item)) == before
        assert "Template head" in before["caveat"]
        assert study.result(item).points.roles[:3] == LANDMARKS
