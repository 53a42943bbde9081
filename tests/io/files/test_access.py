import errno

import pytest

from workbench import api
from workbench.io.files.access import writing


def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("earlier")
    with pytest.raises(api.FileError, match="No space left"), writing(path) as scratch:
        scratch.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [
        ("result.csv", "earlier")
    ]


@pytest.mark.parametrize("share", [0.001, 0.02, 0.5, 0.9999])
@pytest.mark.parametrize(
    "file", ["sample_audvis_raw.fif", "left_auditory-ave.fif", "test-ave.fif.gz", "test-cov.fif"]
)
def test_a_fif_file_cut_anywhere_is_refused(data, tmp_path, file, share):
    whole = (data / "vectorview" / file).read_bytes()
    (tmp_path / file).write_bytes(whole[: int(len(whole) * share)])
    with pytest.raises(api.FileError, match="cut short"):
        api.read(tmp_path / file)
