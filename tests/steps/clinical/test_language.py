"""A language task's sites, its laterality over time, and their distance from a lesion."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import protocols as sim
from tests.support.simulate import saved
from workbench import api
from workbench.cli.main import main
from workbench.core.clinical.mapping.laterality import laterality_of
from workbench.core.clinical.mapping.sites import site_names
from workbench.core.clinical.surgery.distances import lesion_distance
from workbench.core.clinical.surgery.lesion import structure_of
from workbench.core.data.dipoles import Review
from workbench.core.feedback import collecting_warnings

BROCA = (-45, 45, 62)
PLACES = BROCA, sim.WERNICKE, sim.mirrored(sim.WERNICKE)
WAVES = [(BROCA, 480, 50, 25), (sim.WERNICKE, 400, 70, 50), (PLACES[2], 300, 50, 30)]
STILL = api.Transform("head", "mri", np.eye(4))


@pytest.fixture(scope="module")
def found():
    with collecting_warnings():
        return api.map_function(sim.session(WAVES, 30, 1.0, 62.5), "language")


def test_every_site_is_a_finding_with_its_own_evidence(found):
    assert len(found) == 3 and len({each.name for each in found.dipoles.reviews}) == 3
    for row, (place, latency, _, size) in enumerate(WAVES):
        dipole, evoked, details, members, *_ = found.finding(row)
        assert sim.error(found, row, place) < min(5, dipole.reach[0] * 1e3)
        assert details["Latency (ms)"] == pytest.approx(latency, abs=33)
        assert details["Strength (nAm)"] == pytest.approx(size, rel=0.25)
        assert len(dipole.channels) == details["Channels"] and details["Hemisphere"] in dipole.side(
            0
        )
        assert np.linalg.norm(members.position.mean(axis=0) * 1e3 - place) < 8
        field = evoked.data[:306, evoked.sample_at(dipole.time[0])]
        planar = evoked.sensors.of_kind("grad")
        assert np.corrcoef(field[planar], sim.pattern(place)[planar])[0, 1] > 0.85


def test_the_laterality_moves_from_the_right_to_the_left(found):
    table = api.laterality_over_time(found)
    times, index, low, high = (
        np.array(table.column(each)) for each in ("time_ms", "index", "index_low", "index_high")
    )
    sizes = [size * np.exp(-(((times - at) / width) ** 2) / 2) for _, at, width, size in WAVES]
    true = (sizes[0] + sizes[1] - sizes[2]) / sum(sizes)
    shown = np.isfinite(index)
    assert true[shown].min() < -0.2 and true[shown].max() > 0.9
    assert index[shown] == pytest.approx(true[shown], abs=0.25)
    assert (low[shown] <= index[shown]).all() and (index[shown] <= high[shown]).all()
    older = laterality_of(replace(found, laterality=None))
    assert older.sentence == found.laterality.sentence
    with pytest.raises(api.InputError, match="no laterality over time"):
        api.laterality_over_time(replace(found, laterality=None))
    with pytest.raises(api.InputError, match="Give a language task"):
        api.laterality_over_time(replace(found, laterality=None, summary={}))


@pytest.mark.slow
def test_the_command_tabulates_the_laterality(found, tmp_path):
    path = saved(sim.session_raw(WAVES, 30, 1.0, 62.5), tmp_path / "x_raw.fif")
    assert main(["laterality-over-time", str(path), "-o", str(tmp_path / "x.csv")]) == 0
    written = np.genfromtxt(tmp_path / "x.csv", delimiter=",", skip_header=1)
    np.testing.assert_allclose(written, api.laterality_over_time(found).rows, atol=0.11)


@pytest.mark.slow
def test_a_current_that_turns_is_one_site():
    turned = sim.pattern(sim.WERNICKE, (0.0, -0.4, 1.0))
    later = np.outer(turned, 40 * np.exp(-(((np.arange(50) * 16 - 480) / 50) ** 2) / 2))
    session = sim.session([(sim.WERNICKE, 320, 50, 50)], 30, 1.0, 62.5, field=later)
    with collecting_warnings():
        found = api.map_function(session, "language")
    assert len(found) == 1 and sim.error(found, 0, sim.WERNICKE) < 5


def test_sites_in_one_lobe_are_numbered():
    places = np.array([[-50, 0, 0], [-50, 0, 0], [0, 0, 0], [50, 0, 0]]) / 1e3
    assert site_names(places, ["temporal", "temporal", "frontal", ""]) == [
        *("left temporal 1", "left temporal 2", "midline frontal", "right hemisphere")
    ]


def lesion_of(*centres):
    """Balls of 10 mm around `centres` (mm)."""
    affine = np.diag([0.001] * 3 + [1])
    affine[:3, 3] = -0.04
    voxels = np.moveaxis(np.indices((81,) * 3), 0, -1) - 40
    inside = np.any([np.linalg.norm(voxels - each, axis=-1) <= 10 for each in centres], axis=0)
    return structure_of("Lesion", "lesion", api.Anatomy("x"), api.Volume(inside, affine))


def dipoles_at(across, deviation=1.0, **known):
    """On the x axis, in mm."""
    count = len(across)
    covariance = np.tile(np.eye(5) * np.square(deviation) * 1e-6, (count, 1, 1))
    position = np.outer(across, [1e-3, 0, 0])
    return api.Dipoles.of(np.zeros(count), position, position, covariance=covariance, **known)


def sites_at(across, verdicts, members=()):
    reviews = tuple(Review(verdict, f"Site {k}") for k, verdict in enumerate(verdicts))
    blank = (None,) * len(across)
    return api.Findings("Language", dipoles_at(across, reviews=reviews), blank, blank, members)


@pytest.fixture(scope="module")
def ball():
    return lesion_of((0, 0, 0))


def test_a_nearer_site_is_told_of_until_it_is_judged(ball):
    def words(verdict, row=0):
        found = sites_at([60.5, 22.5, 90.5], ["accepted", verdict, "accepted"])
        return lesion_distance(ball, found, row, STILL).words()

    assert words("") == (
        "50 ± 3 mm from the lesion. Not yet reviewed, and nearer: Site 1, 12 ± 3 mm from the lesion"
    )
    assert words("accepted") == words("rejected") == "50 ± 3 mm from the lesion"
    assert words("", 2) == "80 ± 3 mm from the lesion"
    waiting = lesion_distance(ball, sites_at([60.5, 5], ["accepted", ""]), 0, STILL)
    assert waiting.brief == "50 ± 3 mm (an unreviewed site inside)"


def test_a_map_saved_with_one_site_a_side_asks_to_be_recomputed(ball, found):
    assert not lesion_distance(ball, found, 0, STILL).caution()
    older = replace(found, dipoles=replace(found.dipoles, own_channels=None))
    assert lesion_distance(ball, older, 0, STILL).words().endswith("recompute it")


def test_a_nearer_spike_always_counts_and_a_sites_dipole_beyond_its_error(ball):
    def distance(across, **known):
        members = (dipoles_at(across, 2.0, **known),)
        return lesion_distance(ball, sites_at([30.5], ["accepted"], members), 0, STILL)

    spikes = {"run": np.zeros(3, int)}
    assert distance([26.5, 30, 34], **spikes).brief == "20 ± 3 mm (nearest spike 16 mm)"
    assert "2 of its 3 located spikes lie inside" in distance([5, 8, 34], **spikes).words()
    weak = spikes | {"goodness": np.array([0.1, 0.9, 0.9]), "chi2": np.full(3, 100.0)}
    assert distance([5, 31, 34], **weak).brief == "20 ± 3 mm"
    assert distance([26.5, 30, 34]).brief == distance([]).brief == "20 ± 3 mm"
    assert distance([20.5, 30, 34]).brief == "20 ± 3 mm (nearest dipole 10 mm)"
    assert distance([20.5, 30, 34]).least == pytest.approx(0.0105, abs=4e-4)


def test_a_region_that_reaches_another_part_of_the_lesion_counts():
    long = dipoles_at([0], np.array([0.1, 7, 0.1, 1, 1]))
    found = lesion_distance(lesion_of((20, 0, 0), (0, 28, 0)), long, 0, STILL)
    assert found.distance == pytest.approx(0.01, abs=5e-4)
    assert found.least == pytest.approx(0.018 - 0.007 * 7.81**0.5, abs=6e-4)
    assert found.words().endswith("which it may touch")
