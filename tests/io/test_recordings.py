import shutil
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from tests.support import simulate, systems
from workbench import api


@pytest.mark.parametrize("system", systems.FILES)
def test_each_system_reads_as_in_mne_and_exports_to_fif(data, system, tmp_path):
    recording = api.read(data / systems.FILES[system])
    raw = systems.read_with_mne(data, system).load_data(verbose="error").apply_proj(verbose="error")
    assert (recording.sensors.system, recording.sfreq) == (system, raw.info["sfreq"])
    assert list(recording.sensors.names) == raw.ch_names
    assert set(recording.sensors.bads) == set(raw.info["bads"])
    expected = raw.get_data()
    scale = np.abs(expected).max(axis=1, keepdims=True) + 1e-30
    np.testing.assert_allclose(recording.read() / scale, expected / scale, atol=1e-6)
    rows = np.array([40, 3, 17])
    np.testing.assert_allclose(recording.read(50, 90, rows), recording.read()[rows, 50:90])

    api.write(recording, tmp_path / "copy_raw.fif")
    copy = mne.io.read_raw(tmp_path / "copy_raw.fif", verbose="error")
    assert (copy.first_samp, copy.compensation_grade) == (raw.first_samp, raw.compensation_grade)
    np.testing.assert_allclose(copy.get_data() / scale, expected / scale, atol=1e-6)


@pytest.fixture
def split(tmp_path):
    """A recording in three files, and its samples."""
    samples = np.random.default_rng(0).integers(-99, 99, (10, 30_000))
    options = {"split_size": 2**20 + 450_000, "buffer_size_sec": 1}
    path = simulate.saved(simulate.plain_raw(samples), tmp_path / "長_raw.fif", **options)
    assert len(list(tmp_path.iterdir())) == 3
    return path, samples


def test_split_parts_load_even_if_renamed(split):
    path, samples = split
    np.testing.assert_array_equal(api.read(path).read(), samples)
    path.with_name("長_raw-1.fif").rename(path.with_name("長_raw second.fif"))
    np.testing.assert_array_equal(api.read(path).read(), samples)


def test_a_missing_part_is_named(split):
    path, samples = split
    path.with_name("長_raw-2.fif").unlink()
    with pytest.warns(api.WorkbenchWarning, match="incomplete.*長_raw-2.fif"):
        recording = api.read(path)
    assert 0 < recording.n_samples < 30_000
    np.testing.assert_array_equal(recording.read(), samples[:, : recording.n_samples])


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
@pytest.mark.parametrize("ending", [".fif", ".fif.gz"])
def test_annotations_keep_their_samples_and_text(tmp_path, date, ending):
    raw = simulate.plain_raw(np.arange(2000), first_samp=700).set_meas_date(date)
    raw.set_annotations(mne.Annotations(1.0, 0.5, "棘波 <b>: =1+1"))
    recording = api.read(simulate.saved(raw, tmp_path / f"患者 1_raw{ending}"))
    api.write(recording, tmp_path / f"copy_raw{ending}")
    for each in (recording, api.read(tmp_path / f"copy_raw{ending}")):
        [mark] = each.annotations
        assert (mark.onset, mark.duration) == pytest.approx((1.0, 0.5), abs=1e-5)
        assert (mark.label, each.file_offset) == ("棘波 <b>: =1+1", 700)
        assert each.read(500, 501) == 500


def test_an_acquisition_skip_is_not_data(tmp_path):
    raw = simulate.plain_raw(np.ones(3000))
    raw.set_annotations(mne.Annotations(2.0, 1.0, "BAD_ACQ_SKIP"))
    recording = api.read(simulate.saved(raw, tmp_path / "skip_raw.fif", buffer_size_sec=1))
    assert np.flatnonzero(np.isnan(recording.read()[0])).tolist() == list(range(1000, 1500))


@pytest.mark.parametrize(
    ("file", "warning"),
    [
        ("maxfilter/test_move_anon_erm_raw.fif", "MaxShield"),
        ("vectorview/141027_cropped_90Hz_raw.fif", "treated as 3024"),
    ],
)
def test_oddities_are_reported(data, file, warning):
    facts = api.info(data / file)
    assert warning in facts["warnings"][0]
    assert not facts["head_position"]


@pytest.mark.parametrize(
    ("system", "samples"), [("CTF", "somMDYO-18av.meg4"), ("4D", "c,rfDC"), ("KIT", "test.sqd")]
)
def test_other_systems_cut_short_are_refused(data, tmp_path, system, samples):
    path = data / systems.FILES[system]
    folder = tmp_path / (path.name if path.is_dir() else "run")
    folder.mkdir()
    for file in (path if path.is_dir() else path.parent).iterdir():
        shutil.copyfile(file, folder / file.name)
    whole = (folder / samples).read_bytes()
    (folder / samples).write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(api.FileError, match="cut short"):
        api.read(folder / samples)
