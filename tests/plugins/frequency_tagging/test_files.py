import csv
import runpy
from pathlib import Path

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.support import imaging, simulate, tagging
from tests.support.tagging import TAGS
from workbench import api
from workbench.cli import main
from workbench.report.sections import section_of

plugin = api.load_plugin("frequency_tagging")
EVENTS = ["@Vase $x^$=1", "Faces=2"]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return simulate.saved(tagging.raw(seconds=60), tmp_path_factory.mktemp("tags") / "x_raw.fif")


def run(command, raw, output, *more):
    words = [command, raw, "--frequencies", 12, 15, *more, "-o", output]
    assert main(list(map(str, words))) == 0
    return output


def rows_of(path, separator):
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter=separator))


def test_the_amplitudes_command(raw, tmp_path, capsys):
    arrays = np.load(run("tag-amplitudes", raw, tmp_path / "a.npz", "--stride", 5000))
    assert "fT" in capsys.readouterr().out
    rows = rows_of(run("tag-amplitudes", raw, tmp_path / "a.csv", "--stride", 5000), ",")
    assert len(rows) == arrays["values"].size == 2 * 306 * 12
    row, value = rows[13], arrays["values"][1, 0, 1]
    assert (row["channel"], row["frequency_hz"]) == (arrays["channels"][0], "15")
    assert float(row["time_ms"]) == 5500 == arrays["times"][1] * 1e3
    factor = {"fT/cm": 1e13, "fT": 1e15}[row["unit"]]
    assert float(row["amplitude"]) == pytest.approx(abs(value) * factor, rel=1e-5)
    assert float(row["phase_deg"]) == pytest.approx(np.angle(value, deg=True), abs=1e-3)


def test_the_balance_command(raw, tmp_path):
    arrays = np.load(run("tag-balance", raw, tmp_path / "b.npz", "--event", *EVENTS))
    rows = rows_of(run("tag-balance", raw, tmp_path / "b.tsv", "--event", *EVENTS), "\t")
    assert rows[0]["percept"] == "'@Vase $x^$" and arrays["percepts"][1] == "Faces"
    written = [float(row["balance"] or "nan") for row in rows]
    assert np.allclose(written, arrays["balance"].ravel(), equal_nan=True)
    first = float(rows[12]["amplitude_12_hz (fT/cm)"])
    assert first == pytest.approx(arrays["amplitudes"][0, 0, 12] * 1e13)


def test_the_cortical_commands(raw, tmp_path):
    api.write(imaging.template_forward(), forward := tmp_path / "x-fwd.fif")
    run("tag-map", raw, tmp_path / "map.stc", "--forward", forward, "--tag", 15)
    assert mne.read_source_estimate(tmp_path / "map").get_peak(vert_as_index=True)[0] >= len(
        mne.read_source_estimate(tmp_path / "map").lh_vertno
    )
    run("tag-image", raw, tmp_path / "image.stc", "--forward", forward, "--percept", 1)
    image = mne.read_source_estimate(tmp_path / "image")
    assert image.times[[0, -1]].tolist() == pytest.approx([-3, 3])
    assert image.lh_data.max() > image.rh_data.max()


def test_results_reopen_and_go_into_a_report(raw, tmp_path):
    with api.Study.create(tmp_path / "x.study") as study:
        source = study.run(api.read, raw)
        items = [
            study.run(plugin.tag_amplitudes, source, TAGS),
            study.run(plugin.tag_balance, source, TAGS, EVENTS),
        ]
        made = [study.result(item) for item in items]
    with api.Study.open(tmp_path / "x.study") as study:
        tags, balance = (study.result(item) for item in items)
        assert np.array_equal(tags.values, made[0].values)
        assert balance.table().rows == made[1].table().rows
        for result, curve in [
            (tags, np.abs(tags.values[0, tags.best(0)]) * 1e13),
            (balance, balance.course(0)[0]),
        ]:
            section, figure = section_of(result), Figure((7, 4), layout="constrained")
            section.figures[0](figure)
            figure.savefig(tmp_path / "figure.png")
            assert len(section.tables[0]) == 2 and "12 Hz" in section.title
            assert np.allclose(figure.axes[0].lines[0].get_ydata(), curve)


def test_the_example_runs_and_is_in_the_docs():
    script = Path(plugin.__file__).with_name("example.py")
    balance = runpy.run_path(str(script))["balance"]
    assert balance.change(0).change > 0.2 and balance.change(1).change < -0.2
    page = Path(__file__).parents[3] / "docs/methods/plugins/frequency_tagging.md"
    assert script.read_text("utf-8") in page.read_text("utf-8")


def test_the_plugin_keeps_the_contract(raw):
    api.testing.check_plugin("frequency_tagging")
    api.testing.check_step(plugin.tag_amplitudes, raw, TAGS, stride=10_000)
    api.testing.check_step(plugin.tag_balance, raw, TAGS)
