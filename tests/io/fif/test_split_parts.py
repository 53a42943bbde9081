"""Split recordings whose parts are linked by number, renamed, swapped or gone."""

from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support.fif_edits import PART_NAME, blank, tags
from workbench import api
from workbench.batch.cases import _continues
from workbench.io.files.sets import files_read

pytestmark = pytest.mark.usefixtures("quiet_mne")
SAMPLES = np.arange(300_000.0)[None]


def split(folder, size, name="numbered_raw.fif", date=1e9, by_number=True, **options):
    raw = mne.io.RawArray(SAMPLES, mne.create_info(1, 1000.0, "misc")).set_meas_date(date)
    saved = raw.save(folder / name, split_size=2**20 + size, buffer_size_sec=10, **options)
    for part in saved if by_number else ():
        blank(Path(part), PART_NAME)
    return list(map(Path, saved))


def is_whole(path):
    return np.array_equal(api.read(path).read(), SAMPLES)


@pytest.mark.parametrize(("size", "count"), [(700_000, 2), (450_000, 3)])
def test_parts_that_are_linked_by_number(tmp_path, size, count):
    first, *later = split(tmp_path, size)
    assert len(later) == count - 1 and is_whole(first)
    later = [
        part.rename(tmp_path / f"numbered_split-0{number}_raw.fif")
        for number, part in enumerate(later, 2)
    ]
    assert is_whole(first) and files_read(first) == [first, *later]
    with pytest.warns(api.WorkbenchWarning, match="later part.* Open numbered_raw.fif "):
        assert api.read(later[-1]).read()[0, -1] == 299_999
    assert _continues(later[0], {first, *later})
    later[-1].unlink()
    with pytest.warns(api.WorkbenchWarning, match="incomplete"):
        short = api.read(first)
    assert short.n_samples < 300_000
    np.testing.assert_array_equal(short.read(), SAMPLES[:, : short.n_samples])


@pytest.mark.parametrize("date", [1e9, None])
def test_parts_with_the_names_of_bids(tmp_path, date):
    options = {"date": date, "split_naming": "bids"}
    first, *_ = split(tmp_path, 450_000, "sub-1_run-1_meg.fif", **options)
    _, second, _ = split(tmp_path, 450_000, "sub-1_run-2_meg.fif", **options)
    assert is_whole(first) and not any("run-2" in each.name for each in files_read(first))
    with pytest.warns(api.WorkbenchWarning, match="Open sub-1_run-2_split-01_meg.fif"):
        api.read(second)


@pytest.mark.parametrize("by_number", [True, False])
@pytest.mark.parametrize("swapped", [(1, 2), (2, 3), (1, 3)])
def test_parts_in_the_wrong_order(tmp_path, by_number, swapped):
    parts = split(tmp_path, 370_000, by_number=by_number)
    assert len(parts) == 4
    one, other = (parts[number] for number in swapped)
    aside = one.rename(tmp_path / "aside")
    other.rename(one)
    aside.rename(other)
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.read, parts[0])
        assert not item.warnings
    with api.Study.open(tmp_path / "a.study") as study:
        np.testing.assert_array_equal(study.result(item).read(), SAMPLES)


def test_samples_that_were_lost_between_two_parts_leave_a_seam(tmp_path):
    first, second = split(tmp_path, 700_000)
    content, start = bytearray(second.read_bytes()), mne.io.read_raw_fif(second).first_samp
    [at] = [at + 16 for at, kind, _, _ in tags(content) if kind == 208]  # The first sample.
    content[at : at + 4] = int(start + 500).to_bytes(4)
    second.write_bytes(content)
    with pytest.warns(api.WorkbenchWarning, match="500 samples are missing"):
        assert api.read(first).seams.tolist() == [start]


def test_a_part_of_a_filtered_copy_does_not_stand_in(tmp_path):
    first, second = split(tmp_path, 700_000)
    copy = mne.io.read_raw_fif(first, preload=True)
    with copy.info._unlock():
        copy.info["lowpass"] = 40.0
    copy.save(tmp_path / "filtered_raw.fif", split_size=2**20 + 700_000)
    second.unlink()
    with pytest.warns(api.WorkbenchWarning, match="numbered_raw-1.fif, is missing"):
        assert api.read(first).n_samples < 300_000
