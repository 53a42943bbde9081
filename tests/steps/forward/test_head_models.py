from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import heads
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import MeshIndex, icosphere
from workbench.core.forward.bem import conductor
from workbench.steps.forward.head_models import head_model_of

AUDITORY = "vectorview/left_auditory-ave.fif"


@pytest.fixture(scope="module")
def given(data):
    return {
        "measurement": api.set_baseline(data / AUDITORY),
        "trans": api.read(data / heads.TRANS).directed("head", "mri"),
        "subject": api.read(heads.surfaces_file(data, "1280-1280-1280")),
    }


def with_skull(given, change):
    surfaces = given["subject"].surfaces
    changed = surfaces | {"inner_skull": change(surfaces["inner_skull"])}
    return given | {"subject": replace(given["subject"], surfaces=changed)}


def with_points(averages, xyz):
    points = replace(averages.sensors.digitization, xyz=xyz, roles=("scalp",) * len(xyz))
    return averages.conditions[0].with_sensors(replace(averages.sensors, digitization=points))


def test_points_sphere_equals_mnes_and_ignores_strays(data, note_figure):
    averages, info = api.read(data / heads.AVERAGE), heads.meg_info(data)
    theirs = mne.bem.fit_sphere_to_headshape(info, ("extra", "eeg"), verbose="error")[1]
    points = averages.sensors.digitization.of("scalp", "electrode")
    spoilt = np.vstack([points, [[0.3, 0, 0.2], [0, -0.02, 0.19], [2, 2, 2]]])
    with pytest.warns(api.WorkbenchWarning, match="left out: 3"):
        head = api.head_model(with_points(averages, spoilt), "points-sphere")
    apart = np.linalg.norm(head.conductor.origin - theirs) * 1e3
    note_figure("mm", apart)
    assert apart < 0.1
    assert "7 face, 3 stray" in head.title


@pytest.mark.parametrize("count", [0, 4, 30])
def test_few_points_or_a_ring_give_the_stated_default(given, count):
    angles = np.linspace(0, 6, count)
    ring = np.column_stack([0.08 * np.cos(angles), 0.08 * np.sin(angles), np.full(count, 0.03)])
    with pytest.warns(api.WorkbenchWarning, match=r"default origin \(0, 0, 40\) mm"):
        head = api.head_model(with_points(given["measurement"], ring), "points-sphere")
    np.testing.assert_array_equal(head.conductor.origin, [0, 0, 0.04])


@pytest.mark.parametrize(
    "model", ["sphere", "points-sphere", "skull-sphere", "overlapping-spheres", "bem-1", "bem-3"]
)
def test_each_model_explains_the_left_response_and_is_the_same_from_its_file(
    given, model, tmp_path
):
    subject = replace(given["subject"], caveat="Not this patient's head.")
    with api.collecting_warnings():
        head = api.head_model(**given | {"subject": subject}, model=model)
    api.write(head, tmp_path / "a.head")
    assert isinstance(head.conductor.region(None), MeshIndex | conductor.Interior)
    with pytest.warns(api.WorkbenchWarning, match="Not this patient"):
        fits = [
            api.fit_dipole(given["measurement"], 90, channels="Left", head=each, noise="fixed")
            for each in (head, tmp_path / "a.head")
        ]
    np.testing.assert_allclose(fits[0].position, fits[1].position, atol=1e-6)
    assert fits[0].position[0, 0] < -0.045
    assert fits[0].goodness[0] > 0.9


@pytest.mark.parametrize("side", [-1, 1])
def test_a_local_sphere_is_that_of_the_picked_side(given, side):
    """The skull is two half spheres, drawn apart from left to right in the MRI frame."""
    ball, middle, apart = icosphere(3), np.array([0, -0.01, 0.03]), np.array([0.008, 0, 0])
    xyz = middle + 0.06 * ball.xyz + np.tanh(100 * ball.xyz[:, :1]) * apart
    skull = with_skull(given, lambda _: replace(ball, xyz=xyz))
    head = api.head_model(**skull, around=(55 * side, -10, 30), radius=50)
    centre = given["trans"].move(head.conductor.origin, "head")
    np.testing.assert_allclose(centre, middle + side * apart, atol=1e-5)


def test_a_reopened_study_solves_nothing(data, tmp_path, monkeypatch):
    with api.Study.create(tmp_path / "a.study") as study:
        average = study.run(api.set_baseline, study.run(api.read, data / AUDITORY))
        trans = study.run(api.read, data / heads.TRANS)
        subject = study.run(api.read, heads.surfaces_file(data, 1280))
        head = study.run(api.head_model, average, trans=trans, subject=subject)
        before = study.result(study.run(api.fit_dipole, average, 90, channels="Left", head=head))
    monkeypatch.delattr(conductor, "coil_weights")
    with api.Study.open(tmp_path / "a.study") as study:
        after = api.fit_dipole(study.result(average), 90, channels="Left", head=study.result(head))
    np.testing.assert_allclose(after.position, before.position, atol=1e-6)


def test_commands(data, tmp_path):
    average, trans = str(data / AUDITORY), ["--trans", str(data / heads.TRANS)]
    skull, head = str(data / "subjects/sample/bem/inner_skull.surf"), str(tmp_path / "a.head")
    fit = ["fit-dipole", average, "--time", "90", "--baseline", "-200", "0", "-o"]
    assert main(["head-model", average, "--subject", skull, *trans, "-o", head]) == 0
    assert main([*fit, str(tmp_path / "a.dip"), "--bem", skull, *trans]) == 0
    assert main([*fit, str(tmp_path / "b.dip"), "--head", head]) == 0
    first, second = (mne.read_dipole(tmp_path / n, verbose="error") for n in ("a.dip", "b.dip"))
    np.testing.assert_array_equal(first.pos, second.pos)
    assert api.info(head)["model"] == "One-compartment BEM of the patient's skull"


def test_three_surfaces_mean_three_compartments_with_the_transform_in_either_direction(given):
    sensors, trans = given["measurement"].sensors, given["trans"]
    first, second = (
        head_model_of(sensors, None, given["subject"], each, None).conductor
        for each in (trans, trans.inverse())
    )
    assert first.conductivities == (0.3, 0.006, 0.3)
    np.testing.assert_allclose(first.surfaces[2].xyz, second.surfaces[2].xyz, atol=1e-9)


def test_a_dense_surface_is_reduced(given, note_figure):
    with pytest.warns(api.WorkbenchWarning, match="from 20,480 to 5,120"):
        dense = api.head_model(**with_skull(given, lambda s: s.subdivided().subdivided()))
    plain, sensors = api.head_model(**given).conductor, given["measurement"].sensors
    leads = [
        heads.lead(each, sensors, heads.nodes(plain, 0.02)) for each in (dense.conductor, plain)
    ]
    assert np.median(heads.errors(*leads)) < 0.01


@pytest.mark.parametrize(
    ("change", "model", "cause"),
    [
        (lambda s: replace(s, triangles=s.triangles[1:]), "skull-sphere", "is open"),
        (lambda s: replace(s, xyz=s.xyz + np.array([0.01, 0, 0])), "bem-3", "intersect"),
        (lambda s: replace(s, xyz=s.xyz + np.array([0, 0, 0.05])), "bem-1", "sensors lie inside"),
        (lambda s: replace(s, xyz=s.xyz * 1e3), "bem-1", "Check its unit"),
    ],
)
def test_unsound_surfaces_are_refused(given, change, model, cause):
    with pytest.raises(api.InputError, match=cause):
        api.head_model(**with_skull(given, change), model=model)


def test_contradictory_or_missing_options_are_refused(given):
    average, trans, subject = given.values()
    mirror = replace(trans, matrix=trans.matrix @ np.diag([-1, 1, 1, 1]))
    for options, cause in [
        ({"sphere": (0, 0, 40), "bem": subject, "trans": trans}, "only one"),
        ({"bem": subject}, "Give trans"),
        ({"trans": trans}, "Give bem too"),
        ({"bem": subject, "trans": mirror}, "mirrors"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.fit_dipole(average, 90, **options)
    for options, cause in [
        ({"model": "bem-1", "sphere": (0, 0, 40)}, "belongs to the model sphere"),
        ({"model": "local-sphere"}, "needs a place"),
        ({"around": (500, 0, 0)}, "Too little"),
        ({"sphere": (0, 0, 400)}, "outside the inner skull"),
        ({"model": "bem-3", "trans": None, "subject": None}, "needs the skull"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.head_model(**given | options)
