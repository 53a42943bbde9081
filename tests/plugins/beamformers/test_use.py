"""Commands, files, studies, reports, bad input and the example."""

import csv
import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.support import beamformers as b
from tests.support import coupling, imaging, simulate
from workbench import api
from workbench.cli.main import main
from workbench.report.sections import section_of

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
plugin = api.load_plugin("beamformers")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beamformers")
    api.write(imaging.template_forward(), folder / "head-fwd.fif")
    return simulate.saved(b.raw(20), folder / "trials_raw.fif"), folder / "head-fwd.fif"


def run(files, line, out):
    command, *options = line.split()
    inputs = str(files[0]), "--forward", str(files[1]), "--event", "1"
    assert main([command, *inputs, *options, "-o", str(out)]) == 0
    return out


def rows_of(path, delimiter=","):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines(), delimiter=delimiter))


@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("lcmv-power --window -500 800 --active 60 140 --control -140 -60 --loading 50", 2),
        ("dics --band 15 25 --active 100 400 --control -400 -100 --loading 50", 0),
        ("dics-coherence --band 15 25 --active 0 500 --loading 50 --seed-point {}", 1),
    ],
)
def test_map_commands(files, tmp_path, line, source):
    seed = imaging.template_forward().sources.positions[coupling.sources()[0]] * 1e3
    out = run(files, line.format(" ".join(f"{mm:.1f}" for mm in seed)), tmp_path / "map.csv")
    assert api.read(out).values.argmax() == coupling.sources()[source]


def test_lcmv_command(files, tmp_path):
    run(files, "lcmv --window -300 500", tmp_path / "image-lh.stc")
    assert api.read(tmp_path / "image-lh.stc").at(0.1).argmax() == coupling.sources()[2]


def test_virtual_channel_files(files, tmp_path):
    point = imaging.template_forward().sources.positions[coupling.sources()[2]]
    line = "virtual-channels --window -300 500 --points " + " ".join(
        f"{x * 1e3:.1f}" for x in point
    )
    titles, *rows = rows_of(run(files, line, tmp_path / "means.csv"))
    assert rows_of(run(files, line, tmp_path / "means.tsv"), "\t") == [titles, *rows]
    assert titles[0] == "time_ms" and re.fullmatch(r"V1 Left .*\(nAm\)", titles[1])
    times, means = np.array(rows, float).T
    assert abs(times[means.argmax()] - 100) <= 10
    with np.load(run(files, line, tmp_path / "trials.npz")) as arrays:
        assert arrays["trials"].shape == (20, 1, 161)
        np.testing.assert_allclose(arrays["trials"].mean(axis=0)[0] * 1e9, means, atol=1e-4)
        np.testing.assert_allclose(arrays["positions"][0], point, atol=1e-6)


def test_results_reopen_from_a_study(files, tmp_path):
    with api.Study.create(tmp_path / "study") as study:
        inputs = [study.run(api.read, path) for path in files]
        items = [
            study.run(plugin.lcmv, *inputs, event=["1"]),
            study.run(plugin.lcmv, *inputs),
            study.run(plugin.virtual_channels, *inputs, event=["1"]),
        ]
        before = [study.result(item) for item in items]
    with api.Study.open(tmp_path / "study") as study:
        after = [study.result(study.graph[item.number]) for item in items]
        for old, new in zip(before[:2], after[:2], strict=True):
            np.testing.assert_array_equal(new.read(0, 200), old.read(0, 200))
    np.testing.assert_array_equal(after[2].trials, before[2].trials)
    assert after[2].table().rows == before[2].table().rows


def test_facts_and_report_section():
    found = plugin.virtual_channels(b.averages(), imaging.template_forward())
    assert api.info(found).items() >= {"trials": 60, "rank": 306, "span_ms": [-500, 800]}.items()
    section, figure = section_of(found), Figure()
    section.figures[0](figure)
    assert section.tables[0].column("channel") == list(found.names)
    for axes, mean in zip(figure.axes, found.mean, strict=True):
        np.testing.assert_allclose(axes.lines[0].get_ydata(), mean * 1e9)


def test_a_continuous_virtual_channel_averages_to_that_of_the_trials():
    forward, recording = imaging.template_forward(), simulate.recording_of(b.raw())
    point = forward.sources.positions[coupling.sources()[2]] * 1e3
    found = plugin.virtual_channels(recording, forward, points=point)
    assert found.continuous and found.standard_error is None
    assert b.correlation(found.trials.reshape(60, -1).mean(axis=0), b.response(b.TIMES)) > 0.99


@pytest.mark.parametrize(
    ("step", "options", "cause"),
    [
        ("lcmv", {"active": (500, 2000)}, "500 to 2000 ms does not run forwards within"),
        ("lcmv_power", {"control": (0, -100)}, "does not run forwards"),
        ("lcmv", {"channels": ["STI101"]}, "No good MEG or EEG channel"),
        ("lcmv", {"covariance": api.Covariance(("a",), np.ones(1))}, "is diagonal"),
        ("lcmv", {"covariance": api.Covariance(("a", "b"), np.eye(2))}, "lacks 306"),
        ("virtual_channels", {"points": [1, 2]}, "has 2 numbers"),
        ("virtual_channels", {"points": [300, 0, 0]}, "nearest source is 2.. mm"),
        ("virtual_channels", {"points": [-48, -22, 48] * 2}, "share a source"),
        ("dics", {"band": (90, 300)}, "Nyquist"),
        ("dics", {"active": (300, 100)}, "is empty"),
        ("dics_coherence", {"seed_point": (0, 0, 400)}, "MRI frame"),
    ],
)
def test_bad_input_is_refused_with_its_cause(step, options, cause):
    with pytest.raises(api.InputError, match=cause):
        getattr(plugin, step)(b.averages(), imaging.template_forward(), **options)


def test_unfit_data_are_refused():
    forward, recording = imaging.template_forward(), simulate.recording_of(b.raw(20))
    alone = replace(b.averages().conditions[0], epochs=None)
    lattice = imaging.template_forward("volume", 20)
    for work, cause in [
        (lambda: plugin.lcmv(b.changed(recording, np.zeros_like), forward), "flat"),
        (lambda: plugin.lcmv(recording, forward, active=(0, 20)), "5 usable samples"),
        (lambda: plugin.lcmv(recording, forward, baseline=(0, 100)), "is for trials"),
        (lambda: plugin.lcmv(recording, lattice, orientation="normal"), "no normal"),
        (lambda: plugin.dics(alone, forward), "without its trials"),
        (
            lambda: plugin.dics_coherence(recording, forward, band=(20, 20), active=(0, 999)),
            "near 1",
        ),
    ]:
        with pytest.raises(api.InputError, match=cause):
            work()


def test_the_example_finds_its_sources_and_the_docs_show_it():
    path = Path(plugin.__file__).with_name("example.py")
    made = runpy.run_path(str(path))
    positions = made["forward"].positions * 1e3
    for values, source in [(made["image"].at(0.1), "response"), (made["power"].values, "rhythm")]:
        assert np.linalg.norm(positions[values.argmax()] - made[source].position) < 10
    page = Path(__file__).parents[3] / "docs/methods/plugins/beamformers.md"
    assert path.read_text(encoding="utf-8") in page.read_text(encoding="utf-8")
