"""The measured Artemis123 phantom."""

import mne
import numpy as np
import pytest

from tests.support.vendor_files import copied
from workbench import api
from workbench.io.files.sets import files_read


@pytest.fixture
def folder(data, tmp_path):
    return copied(data / "other-systems/artemis", tmp_path / "phantom")


def one(folder, ending):
    return next(folder.glob(f"*{ending}")) if ending else folder


@pytest.mark.parametrize("ending", [".bin", ".txt", ""])
def test_any_of_its_files_stands_for_the_recording(folder, ending):
    assert sorted(files_read(one(folder, ending))) == sorted(folder.iterdir())
    one(folder, ".pos").unlink()
    with pytest.warns(api.WorkbenchWarning, match="no digitisation"):
        recording = api.read(one(folder, ending))
    assert (len(recording.sensors), recording.n_samples) == (176, 1000)
    assert (recording.sensors.system, recording.sensors.device_to_head) == ("Artemis123", None)
    theirs = mne.io.read_raw_artemis123(one(folder, ".bin"), add_head_trans=False, verbose="error")
    np.testing.assert_array_equal(recording.read(), theirs.get_data())


@pytest.mark.slow
def test_the_head_is_where_mne_finds_it_and_stays_there_in_fif(folder):
    files = {"input_fname": one(folder, ".bin"), "pos_fname": one(folder, ".pos")}
    theirs = mne.io.read_raw_artemis123(**files, verbose="error").info
    api.write(api.read(folder), folder / "a_raw.fif")
    sensors = api.read(folder / "a_raw.fif").sensors
    brain = np.r_[np.eye(3), -np.eye(3)] * 0.05
    expected = mne.transforms.apply_trans(theirs["dev_head_t"], brain)
    np.testing.assert_allclose(sensors.device_to_head.move(brain, "device"), expected, atol=1e-3)
    scalp = [each["r"] for each in theirs["dig"] if each["kind"] == 4]
    np.testing.assert_allclose(sensors.digitization.of("scalp"), scalp, atol=1e-6)


@pytest.mark.slow
def test_what_the_header_says_is_heeded(folder):
    header, samples = one(folder, ".txt"), one(folder, ".bin")
    text = header.read_text()
    header.write_text(text.replace("Spatial Filter Active?\tFALSE", "Spatial Filter Active?\tTRUE"))
    with pytest.warns(api.WorkbenchWarning, match="has filtered these data"):
        api.read(folder)
    header.write_text(text.replace("\n1000\n", "\n600\n"))
    with pytest.warns(api.WorkbenchWarning, match="more than its header says"):
        assert api.read(folder).read().shape == (176, 1000)
    header.write_text(text.replace("Decimation Active?\tFALSE", "Decimation Active?\tTRUE"))
    with pytest.raises(api.FileError, match="decimated"):
        api.read(folder)
    header.write_text(text)
    samples.write_bytes(samples.read_bytes()[: 704 * 900])
    with pytest.raises(api.FileError, match="cut short"):
        api.read(folder)
