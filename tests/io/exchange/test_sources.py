"""Source spaces, forward models, estimates and labels that mne made, there and back."""

import mne
import nibabel
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import heads, oracle, systems
from workbench import api
from workbench.io.anatomy.template import template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def spaces(data, tmp_path_factory, quiet_mne):
    folder = tmp_path_factory.mktemp("subjects")
    (surfaces := folder / "s01/surf").mkdir(parents=True)
    for side, each in zip(("lh", "rh"), template().cortex, strict=True):
        for name, xyz in {"white": each.white.xyz * 1e3, "sphere": each.sphere * 100}.items():
            nibabel.freesurfer.write_geometry(
                surfaces / f"{side}.{name}", xyz, each.white.triangles
            )
    made = {
        "cortex": mne.setup_source_space("s01", "oct2", subjects_dir=folder, add_dist=False),
        "patches": mne.setup_source_space("s01", "oct2", subjects_dir=folder, add_dist="patch"),
        "volume": mne.setup_volume_source_space(
            pos=25,
            mri=data / "subjects/sample/mri/T1.mgz",
            sphere=(0.01, -0.01, 0, 0.07),
            add_interpolator=False,
        ),
    }
    points = np.random.default_rng(0).uniform(-0.04, 0.04, (2, 9, 3))
    made["points"] = mne.setup_volume_source_space(pos={"rr": points[0], "nn": points[1]})
    [part] = made["points"]
    part["inuse"][2], part["vertno"], part["nuse"] = 0, np.delete(part["vertno"], 2), 8
    return made


@pytest.fixture(scope="module")
def evoked(evokeds):
    return evokeds[0].copy().pick(evokeds[0].ch_names[:306:5]).apply_baseline().crop(0.05, 0.1)


@pytest.fixture(scope="module")
def forward_of(spaces, evoked, data):
    sphere = mne.make_sphere_model((0, 0.01, 0.04), None)
    trans = mne.read_trans(data / heads.TRANS)
    return lambda kind: mne.make_forward_solution(evoked.info, trans, spaces[kind], sphere)


def assert_same_sources(back, given):
    for ours, theirs in zip(back, given, strict=True):
        used = theirs["vertno"]
        assert (ours["type"], ours["coord_frame"]) == (theirs["type"], theirs["coord_frame"])
        assert_array_equal(ours["vertno"], used)
        assert_allclose(ours["rr"][used], theirs["rr"][used], atol=1e-12)
        if theirs["type"] != "vol":
            assert_allclose(ours["nn"][used], theirs["nn"][used], atol=1e-6)
    assert back._subject == given._subject


def inverse_of(evoked, forward, **options):
    return make_inverse_operator(evoked.info, forward, mne.make_ad_hoc_cov(evoked.info), **options)


@pytest.mark.parametrize(
    ("kind", "conversion"),
    [
        ("volume", {}),
        ("patches", {"surf_ori": True}),
        pytest.param("points", {}, marks=slow),
        pytest.param("cortex", {}, marks=slow),
        pytest.param("cortex", {"force_fixed": True}, marks=slow),
        pytest.param("patches", {"force_fixed": True}, marks=slow),
    ],
)
def test_a_forward_model_gives_mne_the_same_estimate_afterwards(
    spaces, evoked, forward_of, kind, conversion, tmp_path
):
    assert_same_sources(api.to_mne(api.from_mne(spaces[kind])), spaces[kind])
    given = mne.convert_forward_solution(forward_of(kind), **conversion)
    back = api.to_mne(ours := api.from_mne(given))
    assert_same_sources(back["src"], given["src"])
    assert back.ch_names == given.ch_names
    assert_allclose(back["source_rr"], given["source_rr"], atol=1e-12)
    if "surf_ori" not in conversion:
        assert_array_equal(back["sol"]["data"], given["sol"]["data"])
        assert_allclose(back["source_nn"], given["source_nn"], atol=1e-12)
    else:
        expected = given["_orig_sol"]
        assert_allclose(back["sol"]["data"], expected, atol=1e-12 * np.abs(expected).max())
    assert not any(np.shares_memory(ours.gain, each["sol"]["data"]) for each in (given, back))
    options = {"fixed": True, "depth": None} if ours.fixed else {}
    found, expected = (
        apply_inverse(evoked, inverse_of(evoked, e, **options)) for e in (back, given)
    )
    assert type(found) is type(expected)
    assert_allclose(found.data, expected.data, atol=1e-5 * np.abs(expected.data).max())
    mne.write_forward_solution(tmp_path / "a-fwd.fif", back)
    assert_allclose(api.read(tmp_path / "a-fwd.fif").gain, ours.gain, 1e-6)


@slow
@pytest.mark.parametrize("system", systems.FILES)
def test_each_systems_forward_model_goes_both_ways(data, spaces, system):
    raw = systems.read_with_mne(data, system)
    if system == "Neuromag-122":
        raw.info["dev_head_t"] = mne.transforms.Transform(
            "meg", "head", np.eye(4) + 0.01 * np.eye(4, k=3)
        )
    trans, sphere = mne.transforms.Transform("head", "mri"), oracle.sphere()
    options = {"eeg": False, "ignore_ref": system == "KIT"}
    given = mne.make_forward_solution(raw.info, trans, spaces["volume"], sphere, **options)
    back = api.to_mne(api.from_mne(given))
    assert_array_equal(back["sol"]["data"], given["sol"]["data"])
    assert back.ch_names == given.ch_names
    assert back["info"].compensation_grade == given["info"].compensation_grade
    assert_array_equal(*([each["loc"] for each in f["info"]["chs"]] for f in (back, given)))


@pytest.mark.parametrize("kind", ["volume", pytest.param("cortex", marks=slow)])
@pytest.mark.parametrize("pick_ori", [None, "vector"])
def test_an_estimate_comes_back(evoked, forward_of, kind, pick_ori):
    inverse = inverse_of(evoked, forward := forward_of(kind))
    given = apply_inverse(evoked, inverse, method="MNE", pick_ori=pick_ori)
    for src in forward, inverse, api.from_mne(forward), *[None] * (not pick_ori):
        back = api.to_mne(ours := api.from_mne(given, src=src, unit="Am"))
        assert (type(back), back.subject) == (type(given), given.subject)
        assert_allclose(back.data, given.data, 0, 1e-14 * given.data.max() * bool(pick_ori))
        assert_allclose(back.times, given.times, 0, 1e-15)
        assert list(map(list, back.vertices)) == list(map(list, given.vertices))
        assert_allclose(ours.read(), (given.magnitude() if pick_ori else given).data, 1e-6)
        if src is not None:
            in_head = ours.head_to_mri.inverse().move(ours.sources.positions, "mri")
            assert_allclose(in_head, forward["source_rr"], atol=1e-12)
    if pick_ori:
        to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
        expected = mne.transforms.apply_trans(to_mri, given.data[:, :, 3], move=False)
        assert_allclose(ours.activity.moments[:, :, 3], expected, 1e-9)
        with pytest.raises(api.InputError, match="src=forward"):
            api.from_mne(given)
    with pytest.raises(api.InputError, match="Give the forward model itself"):
        api.from_mne(given, src=forward["src"])


def test_an_estimate_is_refused_with_other_sources(spaces):
    vertices = [each["vertno"][:3] for each in spaces["cortex"]]
    given = mne.SourceEstimate(np.ones((6, 2)), vertices, 0, 0.01, "s01")
    ours = api.from_mne(given, src=spaces["cortex"])
    assert_array_equal(ours.sources.positions[3:], spaces["cortex"][1]["rr"][vertices[1]])
    given.data[:] = 2
    assert (ours.read() == 1).all()
    with pytest.raises(api.InputError, match="are not those of"):
        api.from_mne(given, src=spaces["volume"])
    given.subject = "s02"
    with pytest.raises(api.InputError, match="is of s02, but src is of s01"):
        api.from_mne(given, src=spaces["cortex"])


@slow
@pytest.mark.parametrize("kind", ["cortex", "volume"])
def test_our_own_model_and_currents_suit_mnes_inverse(evoked, kind):
    anatomy = api.template_anatomy(evoked)
    forward = api.forward(evoked, trans=api.coregister(evoked, anatomy), kind=kind, spacing=20)
    noise = mne.make_ad_hoc_cov(evoked.info)
    ours = api.image(evoked, forward, method="mne", noise=noise, depth=0, loose=1, find_bad=False)
    inverse = inverse_of(evoked, api.to_mne(forward), depth=None, loose=1)
    for vector in False, True:
        expected = apply_inverse(
            evoked, inverse, method="MNE", pick_ori="vector" if vector else None
        )
        found = api.to_mne(ours, vector=vector)
        assert (type(found), found.subject) == (type(expected), expected.subject)
        assert list(map(list, found.vertices)) == list(map(list, expected.vertices))
        assert_allclose(found.data, expected.data, atol=1e-3 * expected.data.max())


@slow
def test_an_estimate_is_drawn_on_mnes_forward_model(evoked, forward_of, tmp_path):
    given = apply_inverse(evoked, inverse_of(evoked, forward := forward_of("cortex")))
    api.write(given, tmp_path / "mne.png", subject=forward, dpi=72)
    api.write(api.from_mne(given, src=forward), tmp_path / "ours.png", dpi=72)
    assert (tmp_path / "mne.png").read_bytes() == (tmp_path / "ours.png").read_bytes()


def test_labels_give_mnes_waveforms(spaces):
    vertices, rng = [each["vertno"] for each in spaces["cortex"]], np.random.default_rng(0)
    given = mne.SourceEstimate(rng.random((36, 4)), vertices, 0, 0.01, "s01")
    labels = [mne.Label(np.arange(0, 9000, 2), hemi=e, name=e, subject="s01") for e in ("lh", "rh")]
    labels.append(labels[0] + labels[1])
    estimate = api.from_mne(given, src=spaces["cortex"])
    expected = mne.extract_label_time_course(given, labels, spaces["cortex"], "mean")
    assert_allclose(api.region_waveforms(estimate, labels, mode="mean").values, expected)
    back = api.to_mne(api.from_mne(labels))
    assert [(e.name, e.hemi, len(e)) for e in back] == [(e.name, e.hemi, len(e)) for e in labels]
    assert_array_equal(back[1].vertices, labels[1].vertices)
    whole = api.to_mne(api.regions_on(api.from_mne(labels), estimate.sources))
    assert_allclose(mne.extract_label_time_course(given, whole, spaces["cortex"], "mean"), expected)
    labels[0].subject = "fsaverage"
    with pytest.warns(api.WorkbenchWarning, match="labels are of fsaverage"):
        api.region_waveforms(estimate, labels[0], mode="mean")
