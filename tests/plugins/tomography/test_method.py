import csv
import re
import runpy
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy
from matplotlib.figure import Figure

from tests.support import simulate
from tests.support.sources import average, bumps
from tests.support.tomography import lattice, points, scores, snapshots, trials
from workbench import api
from workbench.api import testing
from workbench.cli import main
from workbench.core.feedback import reporting_to
from workbench.report.sections import section_of

plugin = api.load_plugin("tomography")
METHODS = ["mft", "focuss"]
QUICK = {"sources": 9, "exponents": (0, 1, 2)}


@pytest.fixture(scope="module")
def coarse():
    return lattice(0.015)


@pytest.fixture(scope="module")
def evoked():
    return snapshots(points(0.06, 3)[1])


@pytest.fixture(scope="module")
def solver():
    return plugin.solver.Solver(np.random.default_rng(0).standard_normal((12, 3, 20)))


@pytest.fixture(scope="module")
def training(evoked, coarse):
    return plugin.train_depth_weight(evoked, coarse, **QUICK)


def test_mft_converges_to_the_minimum_that_scipy_finds(solver):
    white, weights = 4 * np.random.default_rng(1).standard_normal(20), solver.gains**0.3
    lead, data = solver.lead.astype(float), white @ solver.patterns

    def cost(flat):
        fields = flat.reshape(12, 3)
        misfit = data - np.einsum("nk,nkm->m", fields, lead)
        sizes = np.sqrt((fields**2).sum(axis=1) + 1e-12)
        return misfit @ misfit / 2 + 3 * (sizes * weights.max() / weights).sum()

    theirs = scipy.optimize.minimize(cost, np.zeros(36))
    ours = solver.currents(white, "mft", 0.7, 3, 1000) * solver.gains[:, None]
    assert cost(ours) == pytest.approx(theirs.fun, rel=1e-4)
    np.testing.assert_allclose(ours.ravel(), theirs.x, atol=0.02)


@pytest.mark.parametrize("size", [2.9, 3.2, 10, 1e5])
def test_a_lone_source_shrinks_as_the_closed_forms_say(size):
    solver = plugin.solver.Solver(np.array([[[2.0, 0]]]))
    mft, focuss = (2 * solver.currents(np.array([size, 0]), each, 1, 3, 2000) for each in METHODS)
    assert mft.item() == pytest.approx(max(size - 3, 0), rel=1e-5, abs=1e-4)
    # FOCUSS keeps a source only if MFT hands it over above the unstable fixed point.
    root = np.sqrt(max(size**2 - 9, 0))
    expected = (size + root) / 2 if size - 3 > (size - root) / 2 else 0
    assert focuss.item() == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_currents_turn_with_the_axes_and_with_the_field(method, seed):
    random = np.random.default_rng(seed)
    lead, white = random.standard_normal((30, 3, 20)), 5 * random.standard_normal(20)
    turn = scipy.stats.special_ortho_group.rvs(3, random_state=seed)
    plain = plugin.solver.Solver(lead).currents(white, method, 0.9, 3, 10)
    turned = plugin.solver.Solver(turn @ lead).currents(-white, method, 0.9, 3, 10)
    assert plain.any()
    np.testing.assert_allclose(turned, -plain @ turn.T, atol=1e-3 * np.abs(plain).max())


def test_both_are_more_focal_than_the_minimum_norm():
    (truth, fields), forward = points(0.055, 8), lattice()
    evoked = snapshots(fields)
    linear = scores(api.image(evoked, forward, method="mne"), forward, truth)
    mft, focuss = (
        scores(plugin.tomography(evoked, forward, method=each, depth=0.9), forward, truth)
        for each in METHODS
    )
    assert max(mft[0], focuss[0]) < 10
    assert focuss[1] < mft[1] < linear[1] / 2


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("moment", [100e-9, 1e-5])
def test_a_moment_keeps_its_size_and_direction(coarse, fixed, moment):
    row = np.linalg.norm(coarse.positions - simulate.SOURCE, axis=1).argmin()
    direction = np.cross(coarse.positions[row] - [0, 0, 0.04], [0, 1, 1])
    direction /= np.linalg.norm(direction)
    field = -moment * direction @ coarse.gain[row]
    evoked = api.Evoked("simulated", coarse.sensors, field[:, None], 500.0, 0.0, 1)
    expected = -moment * coarse.head_to_mri.rotate(direction[None], "head")[0]
    if fixed:
        gain = coarse.normal_gain()
        gain[row] = direction @ coarse.gain[row]
        coarse = replace(coarse, gain=gain[:, None].astype(np.float32))
    estimate = plugin.tomography(evoked, coarse, method="focuss", depth=1)
    assert (estimate.signed, estimate.shown_unit) == (fixed, "nAm")
    assert estimate.at(0)[row] == pytest.approx(-moment if fixed else moment, rel=0.01)
    if not fixed:
        found = estimate.activity.vectors(0, 1)[row, :, 0]
        np.testing.assert_allclose(found, expected, atol=0.01 * moment)


def test_training_rejects_weights_that_pull_sources_out_or_in(training, evoked, coarse):
    assert training.depth == 1
    outward, _, inward = training.biases.mean(axis=1)
    assert outward < -0.005 and inward > 0.005
    estimate = plugin.tomography(evoked, coarse, training=training)
    assert "Depth 1 (trained)" in estimate.notes
    np.testing.assert_array_equal(
        estimate.read(), plugin.tomography(evoked, coarse, depth=1).read()
    )


def test_each_trial_gives_its_own_moment():
    (recording, sizes), forward = trials(), lattice()
    averages = api.average(recording, window=(-100, 200), baseline=(-100, 0), reject=False)
    centre = forward.head_to_mri.move(simulate.SOURCE[None], "head")[0] * 1e3
    regions = api.region(forward, centre=tuple(centre), radius=20, name="Left")
    options = {"method": "focuss", "depth": 1, "span": (98, 102)}
    curves = plugin.tomography_trials(averages, forward, regions, **options)
    assert curves.names[2] == "Trial 3" and curves.times[1] == pytest.approx(0.1)
    np.testing.assert_allclose(curves.values[:, 1], sizes, rtol=0.15)
    third = plugin.tomography(averages, forward, trial=3, **options)
    alone = plugin.tomography(
        recording, forward, noise="fixed", baseline=(0, 250), **options | {"span": (1200, 1200)}
    )
    for values in (third.at(0.1), alone.at(1.2)):
        assert values[regions.items[0].rows].sum() == pytest.approx(30e-9, rel=0.15)


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_the_trials_command_gives_a_curve_for_each_region_and_trial(files):
    forward = testing.forward("volume", 15)
    api.write(testing.recording(codes=(1,) * 3, noise=0.2), "a_raw.fif")
    centre = forward.head_to_mri.move(np.array([[-0.05, 0.01, 0.06]]), "head")[0] * 1e3
    sides = [api.region(forward, centre=tuple(centre * [x, 1, 1]), radius=25) for x in (1, -1)]
    api.write(api.Regions(forward.sources, sides[0].items + sides[1].items), "regions.csv")
    line = "a_raw.fif --forward a-fwd.fif --regions regions.csv --span 100 100 --depth 1"
    assert main(["tomography-trials", *line.split(), "--method", "focuss", "-o", "a.npz"]) == 0
    written = np.load("a.npz")
    assert written["names"][4].startswith("Trial 2, Right")
    np.testing.assert_allclose(written["values"][:, 0] * 1e9, [30, 30, 30, 0, 0, 0], atol=8)


def test_the_contract():
    testing.check_plugin("tomography")


def test_doubtful_results_are_warned_of(evoked, coarse, training):
    loud = average(bumps(80, None, None), noise=5)
    for data, options, said in [
        (replace(evoked, data=evoked.data * 0), {"depth": 1}, "No source stands out"),
        (
            loud,
            {"noise": "fixed", "depth": 1, "span": (80, 80)},
            r"data are [45]\.\d times the noise",
        ),
        (evoked, {"method": "focuss", "training": training}, "trained for mft"),
        (evoked, {"depth": 0.5, "training": training}, "is not used"),
    ]:
        with api.collecting_warnings() as warnings:
            plugin.tomography(data, coarse, **options)
        assert any(re.search(said, each) for each in warnings), warnings


def test_bad_input_names_its_cause(evoked, coarse):
    recording, regions = trials()[0], api.region(coarse, patch=[0])
    blind = replace(coarse, gain=coarse.gain * 0)

    class Repeated:
        def read(self, start, stop, channels):
            return recording.read(channels=channels).take(np.arange(start, stop), 1, mode="wrap")

    for step, arguments, options, cause in [
        (plugin.tomography, (replace(evoked, data=evoked.data * np.nan), coarse), {}, "numbers"),
        (plugin.tomography, (evoked, blind), {}, "see none of the sources"),
        (plugin.tomography, (evoked, coarse), {"threshold": 0}, "(?i)threshold"),
        (plugin.tomography_trials, (evoked, coarse, regions), {"noise": "fixed"}, "its trials"),
        (plugin.train_depth_weight, (evoked, coarse), {"exponents": (1, 1)}, "two exponents"),
        (
            plugin.tomography,
            (replace(recording, source=Repeated(), n_samples=10**7), coarse),
            {"baseline": (0, 99), "noise": "fixed"},
            "span of at most",
        ),
    ]:
        with pytest.raises(api.InputError, match=cause):
            step(*arguments, **options)


def test_progress_rises_through_training_and_can_cancel(evoked, coarse):
    seen = []

    def listener(fraction):
        seen.append(fraction)
        if fraction > 0.01:
            raise api.CancelledError

    with reporting_to(listener), pytest.raises(api.CancelledError):
        plugin.tomography(evoked, coarse)
    assert len(seen) > 5 and seen == sorted(seen)


def test_the_report_gives_the_table_and_the_figure(training):
    section, figure = section_of(training), Figure()
    assert section.tables[0].column("All (mm)") == pytest.approx(
        training.errors.mean(axis=1) * 1e3, abs=0.05
    )
    section.figures[0](figure)
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), training.biases[1] * 1e3)
    assert api.info(training)["depth"] == 1


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    api.write(testing.averages(codes=(1,) * 20, noise=0.3), "a-ave.fif")
    api.write(testing.forward("volume", 15), "a-fwd.fif")


def test_the_commands_work_from_files(files):
    given = ["a-ave.fif", "--forward", "a-fwd.fif"]
    train = ["train-depth-weight", *given, "--sources", "3", "--exponents", "0.5", "1", "-o"]
    assert main([*train, "a.csv"]) == main([*train, "a.npz"]) == 0
    with open("a.csv") as file:
        errors = [float(row["error_mm"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(errors, np.load("a.npz")["errors"].ravel() * 1e3, atol=1e-3)
    assert main(["tomography", *given, "--depth", "0.9", "--span", "98", "102", "-o", "a.stc"]) == 0
    written = mne.read_source_estimate("a-vl.stc")
    assert written.times == pytest.approx([0.098, 0.1, 0.102])
    peak = api.read("a-fwd.fif").positions[written.data[:, 1].argmax()]
    assert np.linalg.norm(peak * 1e3 - [-50, 10, 60]) < 15


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_a_study_keeps_the_training_and_the_estimate(files, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        inputs = [study.run(api.read, tmp_path / name) for name in ("a-ave.fif", "a-fwd.fif")]
        first = study.run(plugin.train_depth_weight, *inputs, **QUICK)
        second = study.run(plugin.tomography, *inputs, training=first, span=(98, 102))
        errors, vectors = study.result(first).errors, study.result(second).activity.vectors(0, 3)
    with api.Study.open(tmp_path / "a.study") as study:
        assert vectors.any()
        np.testing.assert_array_equal(study.result(first).errors, errors)
        np.testing.assert_array_equal(study.result(second).activity.vectors(0, 3), vectors)


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
@pytest.mark.slow
def test_the_example(capsys):
    runpy.run_path(str(Path(plugin.__file__).with_name("example.py")), run_name="__main__")
    linear, mft, focuss = map(int, re.findall(r"(\d+)%", capsys.readouterr().out))
    assert 2 * linear < mft <= focuss
