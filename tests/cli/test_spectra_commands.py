import csv
from pathlib import Path

import numpy as np
import pytest

from tests.support import imaging
from workbench import api


@pytest.fixture
def made(run, simulated_raw):
    """Runs a command for a table and for arrays."""

    def made(line, endings=("csv", "npz")):
        for ending in endings:
            code, _, err = run(f"{line} -o out.{ending}", raw=simulated_raw)
            assert code == 0, err
        rows = list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8").splitlines()))
        if "npz" not in endings:
            return rows
        with np.load("out.npz", allow_pickle=False) as arrays:
            return rows, dict(arrays)

    return made


def test_spectrum(made):
    rows, arrays = made("spectrum {raw} --method multitaper --channels MEG2443 --segment 400")
    density = [float(list(row.values())[1]) for row in rows]
    assert list(rows[0])[1].endswith("(fT/cm/√Hz)") and arrays["frequencies"][1] == 2.5
    np.testing.assert_allclose(density, np.sqrt(arrays["density"][0]) * 1e13, rtol=1e-8)
    assert np.median(density) == pytest.approx(5 / np.sqrt(250), rel=0.05)


def test_band_power(made):
    rows = made("band-power {raw} --band 100 200", ["csv"])
    powers = [float(row["power"]) for row in rows if row["unit"] == "fT²"]
    assert np.median(powers) == pytest.approx(20**2 * 100 / 250, rel=0.03)


def test_coherence(made):
    rows, arrays = made("coherence {raw} --reference EOG061 --segment 200 --channels MEG011*")
    assert arrays["coherence"].shape == arrays["wpli"].shape == (3, 51)
    np.testing.assert_allclose(
        [float(row["coherence"]) for row in rows], arrays["coherence"].ravel()
    )
    assert float(rows[0]["level"]) == pytest.approx(arrays["level"])


def test_coherence_map(made):
    api.write(forward := imaging.template_forward(), "x-fwd.fif")
    rows = made("coherence-map {raw} --forward x-fwd.fif --reference EOG061 --segment 200", ["csv"])
    assert len(rows) == len(forward.sources)
    assert 0 < api.read("out.csv").values.max() < 0.2


def test_coherent_sources(made):
    api.write(imaging.template_forward(), "x-fwd.fif")
    line = "coherent-sources {raw} --forward x-fwd.fif --reference EOG061 --segment 200"
    assert made(line, ["csv"]) == [] and Path("out.csv").read_text().startswith("x_mm,y_mm,z_mm")


def test_cluster_test(made):
    rows, arrays = made("cluster-test {raw} --event A=1 --versus B=2 --window -50 100")
    assert arrays["t"].shape == (204, 76) and arrays["conditions"].tolist() == ["A", "B"]
    assert float(rows[0]["mass"]) == pytest.approx(arrays["t"][arrays["labels"] == 1].sum(), 1e-4)


def test_tfr_cluster_test(made):
    rows, arrays = made("tfr-cluster-test {raw} --window 0 280 --frequencies 30 40 5")
    assert arrays["means"].shape == (2, 102, 3, 15) and arrays["times"][1] == 0.02
    assert float(rows[0]["p"]) == pytest.approx(arrays["p_values"][0])
    assert float(rows[0]["from_Hz"]) >= 30
