"""Head models and lead fields for EEG, against mne and OpenMEEG, and what they refuse."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import heads
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import check_nested, icosphere
from workbench.core.data import Points
from workbench.core.data.geometry import unit
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.conductor import LeadField, lattice, search_region
from workbench.core.forward.spheres.sphere import Sphere

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]

THREE, BOTH = "1280-1280-1280", ["meg", "eeg"]


@pytest.fixture(scope="module")
def averages(data):
    return api.read(data / heads.AVERAGE)


@pytest.fixture(scope="module")
def placed(data):
    return {
        "trans": api.read(data / heads.TRANS),
        "subject": api.read(heads.surfaces_file(data, THREE)),
    }


@pytest.fixture(scope="module")
def own(averages, placed):
    return api.head_model(averages, **placed, channels=["eeg"])


@pytest.fixture(scope="module")
def places(own):
    return heads.nodes(own.conductor, 0.015)


def electrodes(sensors):
    return sensors.of_kind("eeg", with_bads=True)


def potentials(head, sensors, places):
    return heads.referenced(LeadField(head.conductor, sensors, electrodes(sensors)).lead(places))


def by_mne(data, places, solution):
    info = mne.io.read_info(data / heads.AVERAGE)
    lead = heads.mne_lead(info, places, solution, data / heads.TRANS, meg=False, eeg=True)
    return heads.referenced(lead)


def model_for(sensors, channels=("eeg",), **options):
    return api.HeadOptions(**options).head_model(sensors, api.modelled_rows(sensors, channels))


def moved(sensors, change, **others):
    return replace(
        sensors, electrodes=Points(change(sensors.electrodes.xyz.copy()), "head"), **others
    )


@pytest.mark.slow
@pytest.mark.parametrize("skull", [0.018, pytest.param(0.006, marks=pytest.mark.slow)])
def test_the_patients_head_gives_mnes_potentials(data, averages, own, places, skull, note_figure):
    solution = heads.mne_solution(heads.surfaces_file(data, THREE), (0.3, skull, 0.3))
    ours = potentials(own.with_skull_conductivity(skull), averages.sensors, places)
    error = heads.errors(ours, by_mne(data, places, solution)).max()
    note_figure(f"EEG BEM against mne, skull {skull} S/m", error)
    assert own.skull_conductivity == 0.006
    assert error < 0.001


@pytest.mark.slow
def test_finer_triangles_approach_openmeeg(data, averages, own, places, note_figure):
    """Its symmetric method is more exact on the same triangles, so ours are also cut in four."""
    places = np.random.default_rng(0).choice(places, 40, replace=False)
    surfaces = mne.read_bem_surfaces(heads.surfaces_file(data, THREE))
    theirs = by_mne(data, places, mne.make_bem_solution(surfaces, solver="openmeeg"))
    coarse, medians = own.conductor, []
    cut = [each.subdivided() for each in coarse.surfaces]
    for bem in (coarse, LayeredBem.solved(cut, coarse.conductivities, coarse.electrodes)):
        ours = potentials(replace(own, conductor=bem), averages.sensors, places)
        errors = heads.errors(ours, theirs)
        shapes = heads.errors(*(unit(each.reshape(40, 1, -1)) for each in (ours, theirs)))
        name = f"EEG BEM of {len(bem.surfaces[0].triangles)} triangles against OpenMEEG"
        note_figure(f"{name}, median", np.median(errors))
        note_figure(f"{name}, most", errors.max())
        note_figure(f"{name}, median in shape", np.median(shapes))
        medians.append(np.median(errors))
    assert medians[1] < medians[0] / 2 < 0.06


@pytest.mark.parametrize(
    ("level", "limit"), [(3, 0.1), pytest.param(4, 0.03, marks=pytest.mark.slow)]
)
def test_round_surfaces_give_the_series(level, limit, note_figure):
    ball, radii, sigmas = icosphere(level), (0.078, 0.083, 0.09), (0.33, 0.01, 0.43)
    surfaces = [replace(ball, xyz=radius * ball.xyz) for radius in radii[::-1]]
    random = np.random.default_rng(0)
    points = 0.092 * unit(random.normal(size=(30, 3)))
    sources = unit(random.normal(size=(50, 3))) * np.linspace(0, 0.07, 50)[:, None]
    ours, true = (
        heads.referenced(each.potentials(points).lead(sources))
        for each in (
            LayeredBem.solved(surfaces, sigmas, points),
            Sphere(np.zeros(3), None, radii, sigmas),
        )
    )
    note_figure(
        f"EEG BEM of level {level} against the series", error := heads.errors(ours, true).max()
    )
    assert error < limit


def test_a_joint_model_keeps_the_meg_rows_in_any_order(averages, placed, own, places):
    sensors = averages.sensors
    for_meg, joint = (api.head_model(averages, **placed, channels=each) for each in ((), BOTH))
    rows = np.random.default_rng(0).permutation(sensors.of_kind("grad", "mag", "eeg"))
    electric, moments = np.isin(rows, electrodes(sensors)), unit(places)
    both = LeadField(joint.with_skull_conductivity(0.02).conductor, sensors, rows)
    magnetic = LeadField(for_meg.conductor, sensors, rows[~electric])
    alone = LeadField(own.with_skull_conductivity(0.02).conductor, sensors, rows[electric])
    for part, field in [(~electric, magnetic), (electric, alone)]:
        np.testing.assert_array_equal(both.lead(places)[..., part], field.lead(places))
        np.testing.assert_array_equal(
            both.slope(places, moments)[..., part], field.slope(places, moments)
        )
    assert for_meg.skull_conductivity is None
    assert model_for(sensors, (), head=joint).title == for_meg.title
    assert model_for(sensors, BOTH, head=for_meg).title == joint.title
    grown = model_for(sensors, BOTH, head=own).conductor
    np.testing.assert_array_equal(grown.magnetic.weights, for_meg.conductor.weights)


@pytest.mark.parametrize("model", ["auto", "points-sphere"])
def test_a_head_file_keeps_the_skulls_conductivity(averages, placed, places, model, tmp_path):
    head = api.head_model(averages, model, **placed, conductivities=(0.3, 0.02, 0.3))
    api.write(head, tmp_path / "a.head")
    read = model_for(averages.sensors, BOTH, head=api.read(tmp_path / "a.head"))
    assert read.skull_conductivity == 0.02
    np.testing.assert_array_equal(
        *(potentials(each, averages.sensors, places[::9] / 2) for each in (read, head))
    )


@pytest.mark.parametrize("channels", [BOTH, ["eeg"]])
def test_mne_reads_the_forward_file(data, averages, own, channels, tmp_path):
    path, subject = tmp_path / "a-fwd.fif", heads.surfaces_file(data, THREE)
    words = ["forward", data / heads.AVERAGE, "--subject", subject, "--trans", data / heads.TRANS]
    words += ["--kind", "volume", "--spacing", 20, "--channels", *channels, "-o", path]
    assert main(list(map(str, words))) == 0
    stored = mne.read_forward_solution(path)
    assert len(stored.ch_names) == len(api.read(path).channels) == 60 + 306 * (channels == BOTH)
    gain = mne.pick_types_forward(stored, meg=False, eeg=True)["sol"]["data"].T.reshape(-1, 3, 60)
    expected = potentials(own, averages.sensors, stored["source_rr"])
    assert heads.errors(heads.referenced(gain), expected).max() < 1e-4


def located(head, sensors, patterns):
    """The nodes of a lattice that explain the `patterns` (n, electrodes) best."""
    nodes = lattice(search_region(head.conductor, sensors), head.conductor.origin, 0.005)
    bases = np.linalg.qr(potentials(head, sensors, nodes).mT)[0]
    return nodes[((patterns @ bases) ** 2).sum(axis=2).argmax(axis=0)]


@pytest.fixture(scope="module")
def sources(averages, own, places):
    upper = places[
        (own.conductor.region(None).clearance(places)[0] < 0.025) & (places[:, 2] > 0.05)
    ]
    moments = np.random.default_rng(3).normal(size=upper.shape)
    return upper, np.einsum("nk,nke->ne", moments, potentials(own, averages.sensors, upper))


@pytest.mark.slow
def test_bare_electrodes_get_the_template_in_their_own_frame(averages, sources, note_figure):
    shift = np.array([0, -0.025, -0.04])
    bare = moved(averages.sensors, lambda xyz: xyz + shift, digitization=None, device_to_head=None)
    with pytest.warns(api.WorkbenchWarning, match="file's own frame"):
        head = model_for(bare)
    check_nested(dict(zip("abc", head.conductor.surfaces, strict=True)))
    errors = np.linalg.norm(located(head, bare, sources[1]) - sources[0] - shift, axis=1) * 1e3
    note_figure("EEG in the template, median mm", np.median(errors))
    note_figure("EEG in the template, 90th percentile mm", np.percentile(errors, 90))
    assert np.median(errors) < 8
    with pytest.raises(api.InputError, match="y axis does not run along the head"):
        model_for(moved(bare, lambda xyz: xyz[:, [1, 0, 2]] * [1, -1, 1]))


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no outer skull", "crossing"])
def test_an_outer_skull_is_supplied_or_mended(averages, placed, sources, fault):
    surfaces = dict(placed["subject"].surfaces)
    outer = surfaces.pop("outer_skull")
    if fault == "crossing":
        surfaces["outer_skull"] = replace(outer, xyz=outer.xyz + np.array([0.004, 0, 0]))
    subject = replace(placed["subject"], surfaces=surfaces)
    with pytest.warns(api.WorkbenchWarning, match="estimated|moved out"):
        head = api.head_model(averages, "auto", placed["trans"], subject, channels=["eeg"])
    check_nested(dict(zip("abc", head.conductor.surfaces, strict=True)))
    found = located(head, averages.sensors, sources[1])
    assert np.median(np.linalg.norm(found - sources[0], axis=1)) < 0.005


def one_astray(xyz):
    xyz[np.nanargmax(xyz[:, 2]), 2] += 0.04
    return xyz


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xyz: xyz * 1e3, "seem to be in millimetres"),
        (lambda xyz: xyz / 1e3, "fits no head"),
        (lambda xyz: xyz * [-1, 1, 1], "mirrored"),
        (lambda xyz: xyz * [1, 1, -1], "under the landmarks"),
        (lambda xyz: xyz * 1.3, r"median of \d+ mm from"),
        (one_astray, r"Far from the scalp, by up to \d+ mm: EEG 0\d\d\."),
        (lambda xyz: xyz * np.nan, "position of EEG 001.* is unknown"),
    ],
)
def test_electrodes_that_do_not_suit_the_head_are_refused(averages, placed, own, change, cause):
    for options in ({"head": own}, {"bem": placed["subject"], "trans": placed["trans"]}):
        with pytest.raises(api.InputError, match=cause):
            model_for(moved(averages.sensors, change), **options)


def test_named_electrodes_on_the_wrong_side_are_refused(data):
    sensors = api.read(data / "epilepsy/temporal_spikes_raw.fif").sensors
    assert model_for(sensors, sphere=(0, 10, 50)).skull_conductivity == 0.006
    with pytest.raises(api.InputError, match="mirrored"):
        model_for(moved(sensors, lambda xyz: xyz * [-1, 1, 1], digitization=None))
    with pytest.raises(api.InputError, match="sphere's origin"):
        model_for(sensors, sphere=(0, 80, 50))


def test_one_compartment_is_refused_for_eeg(data, averages, placed, tmp_path):
    skull, trans = api.read(heads.surfaces_file(data, 1280)), placed["trans"]
    api.write(api.head_model(averages, **placed), tmp_path / "meg.head")
    for options in ({"bem": skull, "trans": trans}, {"head": api.read(tmp_path / "meg.head")}):
        with pytest.raises(api.InputError, match="one compartment gives no EEG"):
            model_for(averages.sensors, BOTH, **options)
    with pytest.raises(api.InputError, match="one compartment gives no EEG"):
        api.forward(averages, skull, trans, kind="volume", channels=["eeg"])
    bare = api.head_model(averages, **placed).conductor
    with pytest.raises(api.InputError, match="magnetic fields only"):
        LeadField(bare, averages.sensors, electrodes(averages.sensors))


class Unbounded:
    """A conductor as a plugin would write it, and its own potentials."""

    origin = np.array([0, 0, 0.04])

    def potentials(self, electrodes):
        self.electrodes = electrodes
        return self

    def lead(self, sources):
        offsets = self.electrodes.T - sources[:, :, None]
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3 / (4 * np.pi * 0.3)

    def region(self, coils):
        return api.Sphere(self.origin).region(coils)


def test_a_plugins_potentials_make_the_forward_model(averages, placed):
    sources, sensors = api.source_space(placed["subject"], "volume", 30), averages.sensors
    head = api.HeadModel(Unbounded(), "Unbounded")
    forward = api.forward(averages, sources, placed["trans"], head=head, channels=["eeg"])
    expected = Unbounded().potentials(sensors.electrodes.xyz[electrodes(sensors)])
    np.testing.assert_allclose(forward.gain, expected.lead(forward.positions), rtol=1e-5)
