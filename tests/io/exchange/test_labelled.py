"""Tables in pandas, and labelled arrays in xarray."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import trial_files
from tests.support.every_result import every_result
from workbench import api
from workbench.io import writers
from workbench.io.exchange.labelled import _labelled

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


def test_a_table_keeps_its_digits_its_text_and_its_blanks():
    table = api.Table(("name", "x_mm", "n"), (("=1+1", np.pi, 1), ("007", "", 2)))
    frame = api.to_pandas(table)
    assert frame["name"].tolist() == ["=1+1", "007"]
    assert_array_equal(frame["x_mm"], [np.pi, np.nan])
    assert [each.kind for each in frame.dtypes[1:]] == ["f", "i"]
    assert api.from_pandas(frame).rows == (("=1+1", np.pi, 1), ("007", None, 2))
    assert api.from_pandas(frame[frame.n > 1]).titles == table.titles
    assert api.from_pandas(frame.groupby("name").agg({"n": ["sum"]})).titles == ("name", "n_sum")
    assert api.to_pandas(api.Table(("a",), ())).columns.tolist() == ["a"]


def test_dipoles_are_the_table_of_their_file(data):
    dipoles = api.read(data / "xfit/sample_audvis_trunc_xfit.bdip")
    assert_array_equal(api.to_pandas(dipoles)[["x_mm", "y_mm", "z_mm"]], dipoles.position * 1e3)


def test_averages_and_trials_are_found_by_their_labels(data, evokeds):
    array = api.to_xarray(api.from_mne(evokeds))
    expected, one = evokeds[2], array.sel(condition=evokeds[2].comment, channel="MEG 0112")
    assert_array_equal(one, expected.get_data("MEG 0112")[0])
    assert_allclose(one.time, expected.times, atol=1e-7)
    assert (one.unit, one.kind, one.trials) == ("T/m", "grad", expected.nave)
    epochs = trial_files.measured_trials(data).apply_proj()
    trials = api.to_xarray(api.from_mne(epochs))
    assert_allclose(trials[trials.condition == "tone/left"], epochs["left"].get_data(), 1e-6, 1e-18)


@pytest.mark.slow
def test_a_tfrs_power_is_a_density_as_a_spectrums_is():
    recording = api.testing.recording((), (1,) * 30, sfreq=200)
    channels = recording.sensors.names[:1]
    density = api.to_xarray(api.spectrum(recording, channels=channels))
    planes = api.to_xarray(api.tfr(recording, channels=channels, baseline_mode="none"))
    assert planes.unit.item() == density.unit.item() == "(T/m)²/Hz"
    level = planes.power.where(~planes.edge).sel(frequency=slice(20, 40)).mean()
    assert level / density.sel(frequency=slice(20, 40)).mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", ["pandas", "xarray"])
def test_a_missing_library_is_named(monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(api.InputError, match=f"needs {name}, which is not installed"):
        getattr(api, f"to_{name}")(api.Waveforms("A", ("a",), np.ones((1, 2)), 1.0, 0.0))


@pytest.mark.slow
def test_every_result_is_its_files_table_and_has_its_labels(tmp_path):
    results, _ = every_result(tmp_path)
    for kind, result in results.items():
        if ".csv" in writers.WRITERS.get(kind, {}):
            api.write(result, path := tmp_path / "table.csv", overwrite=True)
            frame, expected = api.to_pandas(result), pd.read_csv(path)
            assert frame.shape == expected.shape, kind
            for place, (title, column) in enumerate(expected.items()):
                if column.dtype.kind == "f" and column.notna().any():
                    assert_allclose(frame.iloc[:, place], column, 1e-5, err_msg=f"{kind} {title}")
        if kind in _labelled.registry:
            found = api.to_xarray(result)
            assert set(found.dims) - {"pair"} <= set(found.coords), kind
        else:
            with pytest.raises(api.InputError, match="is no array with labels"):
                api.to_xarray(result)
