"""MaxFilter's .pos files, beside mne's reader."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import moving_head
from workbench import api
from workbench.io import writers

TITLES = " Time q1 q2 q3 q4 q5 q6 g-value error velocity\n"
ROW = "9.000 0.07 0.01 0.04 0.007 -0.019 0.074 0.999 0.001 0.002\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.pos").write_bytes(text.encode(encoding))
    return api.read(tmp_path / "a.pos")


def test_maxfilters_file_is_read_as_mne_reads_it(data):
    path = data / "maxfilter/test_move_anon_raw.pos"
    rows = moving_head.mne_positions(api.read(path))
    np.testing.assert_allclose(rows, mne.chpi.read_head_pos(path), atol=1e-12)


def test_written_files_are_on_the_acquisitions_clock(tmp_path):
    truth = replace(moving_head.path(moving_head.coil_info(), 3), offset=12.5)
    writers.write(truth, tmp_path / "a.pos")
    rows = moving_head.mne_positions(truth, 12.5)
    np.testing.assert_allclose(mne.chpi.read_head_pos(tmp_path / "a.pos"), rows, atol=1e-6)
    writers.write(truth, tmp_path / "a.csv")
    last = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True, encoding="utf-8-sig")[-1]
    assert (last["time_ms"], last["right_mm"], last["up_mm"]) == (2750, 7.2, -12)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ROW, "utf-8"),
        ((TITLES + ROW).replace("\n", "\r\n\r\n"), "utf-16"),
        (TITLES + ROW.replace(" ", ","), "utf-8-sig"),
        (TITLES + ROW.replace(" ", ";").replace(".", ","), "utf-8"),
    ],
)
def test_other_spellings_give_the_same(tmp_path, text, encoding):
    rows = moving_head.mne_positions(read(tmp_path, text, encoding))
    np.testing.assert_allclose(rows, [np.array(ROW.split(), float)])


def test_rows_of_zeros_are_gaps(tmp_path):
    with pytest.warns(api.WorkbenchWarning, match="gaps"):
        positions = read(tmp_path, ROW + "10" + " 0" * 9 + "\n" + ROW.replace("9.000", "12"))
    assert positions.times.tolist() == [9, 12] and positions.gaps.tolist() == [[10, 12]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TITLES, "no head position"),
        (TITLES + ROW + ROW[:20], "line 3: a head position is ten numbers"),
        (TITLES + ROW.replace("0.04", "nan"), "line 2: a head position is ten numbers"),
        ("3\n1 EEG 1.0 2.0 3.0\n", "digitiser"),
        (TITLES + ROW + ROW, "line 3: the time is not later"),
        (ROW.replace("0.074", "74"), "in metres"),
        (ROW.replace("0.04", "4"), "unit quaternion"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(api.FileError, match=cause):
        read(tmp_path, text)
