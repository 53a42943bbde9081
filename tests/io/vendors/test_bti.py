"""4D runs under any name, with their own channel names."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import systems
from tests.support.commands import info, refusal
from tests.support.vendor_files import copied, patch
from workbench import api
from workbench.core.data import Covariance, Projection
from workbench.core.data.selection import select
from workbench.core.noise.whitening import whitener


@pytest.fixture
def export(data, tmp_path):
    return copied(data / "other-systems/bti-export", tmp_path / "run")


@pytest.fixture(scope="module")
def sensors(data):
    return api.read(data / systems.FILES["4D"]).sensors


def renamed_by_mne(data):
    path = data / systems.FILES["4D"]
    return mne.io.read_raw_bti(path, path.with_name("config"), verbose="error")


def test_the_files_may_have_any_name_and_place(export, tmp_path, monkeypatch):
    theirs = mne.io.read_raw(export / "exported4D_linux_raw.fif", verbose="error")
    found = api.read(export / "test_pdf_linux")
    assert (found.n_samples, found.sensors.names[0], found.sensors.names[248]) == (
        305,
        "A1",
        "TRIGGER",
    )
    np.testing.assert_allclose(found.read()[:248], theirs.get_data("mag"), rtol=1e-4, atol=1e-16)
    samples = found.read()
    monkeypatch.chdir(tmp_path)
    for old, new in [("pdf", "run/a.dat"), ("config", "c.txt"), ("hs", "h")]:
        (export / f"test_{old}_linux").rename(new)
    assert "give it with --config" in refusal("info", "run/a.dat")
    given = api.read("run/a.dat", config="c.txt", head_shape="h")
    np.testing.assert_array_equal(given.read(), samples)
    assert np.array_equal(given.sensors.device_to_head.matrix, found.sensors.device_to_head.matrix)
    with pytest.raises(api.FileError, match="not a 4D head shape"):
        api.read("run/a.dat", config="c.txt", head_shape="c.txt")


def test_each_channel_is_also_known_by_the_name_that_mne_gives_it(data, sensors):
    theirs = renamed_by_mne(data).ch_names
    assert [sensors.index(name) for name in theirs] == list(range(279))
    assert sensors.with_bads(["MEG 012", "a7"]).bads == ("A7", "A12")
    assert sensors.names_of(select(sensors, "MEG 00[12]")) == ("A1", "A2")


def test_noise_and_projections_match_under_either_name(sensors):
    rows, rng = np.arange(20), np.random.default_rng(0)
    variances, vector = rng.uniform(1, 2, 20), rng.normal(size=(1, 20))
    results = []
    for names in (sensors.names[:20], tuple(f"MEG {k:03d}" for k in range(1, 21))):
        projection = (Projection("a", names, vector),)
        noise = Covariance(names, variances, projections=projection)
        assert replace(sensors, projections=projection).projector.channels.tolist() == [*rows]
        results.append(whitener(sensors, rows, noise, 1))
    assert results[1].rank == 19
    np.testing.assert_array_equal(results[0].matrix, results[1].matrix)


@pytest.mark.slow
def test_names_match_in_files_written_under_either(data, tmp_path):
    renamed_by_mne(data).save(tmp_path / "mne_raw.fif", verbose="error")
    api.write(api.read(data / systems.FILES["4D"]), tmp_path / "own_raw.fif")
    for name in ("mne_raw.fif", "own_raw.fif"):
        find = api.read(tmp_path / name).sensors.find
        assert [find(each) for each in ("A12", "MEG 012", "TRIGGER", "STI 014")] == [
            11,
            11,
            248,
            248,
        ]


@pytest.mark.slow
def test_a_config_without_a_head_position_gives_none(export):
    config = export / "test_config_linux"
    first = np.frombuffer(config.read_bytes()[:400], ">f8")
    patch(config, 8 * int(np.flatnonzero(np.isclose(first, 0.9617, atol=1e-4))[0]), ">d", np.nan)
    facts = info(export / "test_pdf_linux")
    assert not facts["head_position"] and "no measured head position" in facts["warnings"][0]


@pytest.mark.slow
def test_sensors_of_two_loops_are_gradiometers(export, monkeypatch):
    read = mne.io.bti.bti._read_config

    def with_two_loops(path):
        settings = read(path)
        for channel in settings["chs"]:
            if channel["ch_type"] == 1:
                channel["loops"] *= 2
        return settings

    assert api.read(export / "test_pdf_linux").sensors.title("mag") == "Magnetometers"
    monkeypatch.setattr(mne.io.bti.bti, "_read_config", with_two_loops)
    assert api.read(export / "test_pdf_linux").sensors.title("mag") == "Axial gradiometers"
