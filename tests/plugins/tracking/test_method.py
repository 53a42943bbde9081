"""Dipole tracking on sources that mne simulated, and on a measured average."""

import csv
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy
from matplotlib.figure import Figure

from tests.support import oracle, simulate
from tests.support.sources import DIRECTIONS, POSITIONS, TIMES, average, bumps, errors, helmet
from workbench import api
from workbench.cli.main import main
from workbench.report.sections import section_of

AUDITORY = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
SILENCE = bumps(None, None, None)
QUICK = {"particles": 2000, "spacing": 8}


def track(data, **options):
    with api.collecting_warnings() as warnings:
        return api.track_dipoles(data, **options), " ".join(warnings)


def with_field(field, **options):
    noise = average(SILENCE, **options)
    return replace(noise, data=noise.data + field)


@pytest.fixture(scope="module")
def three():
    return track(average(bumps(80, 105, 130)))[0]


def test_three_overlapping_sources_with_their_order_and_waveforms(three, note_figure):
    assert len(three) == 3
    assert np.linalg.norm(three.positions - POSITIONS, axis=1).max() < 0.005
    assert ((three.orientations * DIRECTIONS).sum(axis=1) > 0.98).all()
    truth = bumps(80, 105, 130) * 1e9
    difference = oracle.relative_error(three.waveforms.values, truth)
    note_figure("relative error of the waveforms", difference)
    assert difference < 0.25
    likeliest = dict(zip(np.rint(TIMES * 1e3), three.orders.argmax(axis=0), strict=True))
    assert [likeliest[time] for time in (-100, 40, 106, 170, 280)] == [0, 1, 3, 1, 0]
    assert np.allclose(three.orders.sum(axis=0), 1)
    expected = np.arange(6) @ three.orders
    assert np.allclose(three.density.read(0, len(TIMES)).sum(axis=0), expected, atol=0.1)


@pytest.mark.parametrize("background", [{}, {"noise": 10}, {"brain": 3}])
def test_noise_alone_has_no_source(background):
    tracks, warnings = track(average(SILENCE, **background), **QUICK)
    assert len(tracks) == 0 and tracks.table().rows == () and "No source" in warnings
    assert api.info(tracks)["sources"] == 0 and len(section_of(tracks).figures) == 1
    with pytest.raises(api.InputError, match="no source"):
        api.tracked_dipoles(tracks)


def test_a_source_that_returns_is_one_and_a_turned_one_is_another():
    radial = POSITIONS[0] - oracle.ORIGIN
    turned = np.cross(radial / np.linalg.norm(radial), DIRECTIONS[0])
    fields = simulate.fields(helmet()[0], POSITIONS[[0, 0]], np.array([DIRECTIONS[0], turned]))
    early, middle, late = bumps(50, 150, 250) ** 4 / 30e-9**3
    tracks, _ = track(with_field(fields @ [early - 0.8 * late, middle], noise=0.5), **QUICK)
    assert len(tracks) == 2 and np.linalg.norm(tracks.positions - POSITIONS[0], axis=1).max() < 0.01
    first, second = tracks.waveforms.values[:, [125, 175, 225]]
    assert first[0] > 20 and first[1] == 0 and first[2] < -15
    assert second[0] == 0 and second[1] > 20 and second[2] == 0


@pytest.mark.slow
def test_a_moving_source_is_followed(note_figure):
    on, field = slice(110, 210), np.zeros((306, len(TIMES)))
    path = np.linspace([-0.05, -0.02, 0.07], [-0.05, 0.025, 0.07], 100)
    field[:, on] = simulate.fields(helmet()[0], path, np.cross(path - oracle.ORIGIN, [0, 6e-7, 0]))
    tracks, _ = track(with_field(field, noise=0.5), particles=2000)
    assert len(tracks) == 1
    distance = np.median(np.linalg.norm(tracks.paths[0, on] - path, axis=1))
    note_figure("median error, mm", distance * 1e3)
    assert distance < 0.005


def test_the_seed_decides_and_the_scale_does_not():
    data = average(bumps(80, None, None))
    options = QUICK | {"span": (40, 120)}
    first, again, other = (track(data, random_seed=seed, **options)[0] for seed in (0, 0, 1))
    assert np.array_equal(first.orders, again.orders) and (first.orders != other.orders).any()
    larger, _ = track(replace(data, data=data.data * 64), **options)
    assert np.allclose(larger.moments * 1e9, first.moments * 64e9, rtol=1e-4)


def test_refusals_and_warnings():
    data = average(bumps(80, 105, 130))
    for changed, options, cause in [
        (data, {"span": (100, 50)}, "before it begins"),
        (data, {"span": (0, 900)}, "outside the data"),
        (replace(data, data=data.data * 0), {}, "zero at these times"),
        (replace(data, data=np.where(TIMES == 0.1, np.nan, data.data)), {}, "no valid value"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            track(changed, **options)
    late = replace(data, data=data.data[:, 100:], start=0.0)
    tracks, warnings = track(late, most=1, **QUICK)
    assert "0 baseline samples" in warnings and "Raise most" in warnings
    assert np.count_nonzero(tracks.presence, axis=0).max() == 1


@pytest.mark.slow
def test_the_command_finds_both_auditory_cortices(data, tmp_path, note_figure):
    source, out = data / "vectorview" / "left_auditory-ave.fif", tmp_path / "x.csv"
    options = "--baseline -200 0 --noise fixed --sphere 0 0 40 -o"
    assert main(["track-dipoles", str(source), *options.split(), str(out)]) == 0
    titles, *rows = csv.reader(out.read_text().splitlines())
    assert titles == ["source", "time_ms", "x_mm", "y_mm", "z_mm", "q_nAm"]
    rows = np.array(rows, float)
    at_90 = rows[np.abs(rows[:, 1] - 90) < 0.8]
    note_figure("from mne's fits at 90 ms, mm", errors(at_90[:, 2:5] / 1e3, AUDITORY))
    assert len(at_90) == 2 and errors(at_90[:, 2:5] / 1e3, AUDITORY).max() < 10
    assert (at_90[:, 5] > 30).all() and rows[:, 1].min() > 0


def test_files_and_dipoles(three, tmp_path):
    api.write(three, tmp_path / "x.tracks")
    again = api.read(tmp_path / "x.tracks")
    assert again.table().rows == three.table().rows and api.info(again) == api.info(three)
    assert np.array_equal(again.density.mean(), three.density.mean())
    assert (
        main(["tracked-dipoles", str(tmp_path / "x.tracks"), "-o", str(tmp_path / "x.bdip")]) == 0
    )
    dipoles = api.read(tmp_path / "x.bdip")
    assert len(dipoles) == 3 and errors(dipoles.position).max() < 6
    assert np.allclose(dipoles.amplitude, 30e-9, rtol=0.25, atol=0)
    assert len(api.tracked_dipoles(three, "each", [2])) == np.count_nonzero(three.presence[1])
    with pytest.raises(api.InputError, match="no source 4"):
        api.tracked_dipoles(three, sources=[4])
    (tmp_path / "cut.tracks").write_bytes((tmp_path / "x.tracks").read_bytes()[:999])
    with pytest.raises(api.FileError, match=r"cut\.tracks"):
        api.read(tmp_path / "cut.tracks")


def test_the_map_keeps_its_mass_and_place_on_an_mri(three):
    matrix = np.eye(4)
    matrix[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec([0.3, 0.1, -0.2]).as_matrix()
    matrix[:3, 3] = 0.003, -0.02, -0.04
    estimate = api.tracked_density(three, api.Transform("head", "mri", matrix), api.Anatomy("x"))
    ours, placed = three.density.read(128, 129)[:, 0], estimate.at(TIMES[128])
    assert placed.sum() == pytest.approx(ours.sum(), rel=1e-5)
    centre = matrix[:3, :3] @ (ours @ three.nodes / ours.sum()) + matrix[:3, 3]
    assert placed @ estimate.sources.positions / placed.sum() == pytest.approx(centre, abs=1e-6)
    with pytest.raises(api.InputError, match="needs an anatomy"):
        api.tracked_density(three)


def test_the_report_section(three):
    section = section_of(three)
    assert section.tables[0].column("x (mm)") == pytest.approx(POSITIONS[:, 0] * 1e3, abs=5)
    section.figures[0](courses := Figure())
    assert np.array_equal(courses.axes[1].lines[2].get_ydata(), three.waveforms.values[2])
    section.figures[1](maps := Figure())
    places = np.array([text.xy for text in maps.axes[0].texts[2:]])
    assert places == pytest.approx(POSITIONS[:, :2] * 1e3, abs=5)


@pytest.mark.slow
def test_the_example(capsys):
    example = runpy.run_path(
        str(Path(api.load_plugin("tracking").__file__).with_name("example.py"))
    )
    truth = np.array([each.position for each in example["sources"]]) / 1e3
    assert errors(example["tracks"].positions, truth).max() < 5
    assert len(capsys.readouterr().out.splitlines()) == 3


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "first"), [(0.5, 0), (1, 0), (1, 20), (1, 40)])
def test_three_sources_at_random_places_in_twenty_seeds(noise, first, note_figure):
    """They are 30 mm apart or more, and two are fully correlated."""
    worst = []
    for seed in range(first, first + 20):
        tries = (simulate.random_dipoles(3, 1000 * (seed + 1) + k, 0.045, 0.078) for k in range(99))
        places, moments = next(x for x in tries if scipy.spatial.distance.pdist(x[0]).min() > 0.03)
        field = simulate.fields(helmet()[0], places, moments / 50e-9) @ bumps(80, 80, 110)
        tracks, _ = track(with_field(field, noise=noise, seed=seed), random_seed=seed)
        worst.append(errors(tracks.positions, places).max() if len(tracks) == 3 else np.inf)
    note_figure("worst error of each seed, mm", np.round(worst, 1))
    assert np.count_nonzero(np.array(worst) < 10) >= 18


@pytest.mark.slow
@pytest.mark.parametrize("brain", [0, 3])
def test_noise_alone_in_ten_seeds(brain):
    found = [len(track(average(SILENCE, seed=k, brain=brain), random_seed=k)[0]) for k in range(10)]
    assert found == [0] * 10


def test_a_study_keeps_the_tracks(tmp_path):
    api.write(average(bumps(80, None, None)), tmp_path / "x-ave.fif")
    with api.Study.create(tmp_path / "x.study") as study:
        with study.edit("Track") as edit:
            data = edit.run(api.read, path=tmp_path / "x-ave.fif")
            item = edit.run(api.track_dipoles, data=data, span=(40, 120), **QUICK)
        before = study.result(item)
    with api.Study.open(tmp_path / "x.study") as study:
        after = study.result(study.graph[item.number])
        assert item.label == "1 tracked source, simulated"
        assert after.table().rows == before.table().rows
        assert np.array_equal(after.density.mean(), before.density.mean())
