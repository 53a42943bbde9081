from pathlib import Path

import numpy as np

RAW = "{data}/vectorview/test_elekta_3ch_raw.fif --event 1 --no-reject"


def test_tfr_writes_arrays(run, data):
    line = f"tfr {RAW} --window -500 1000 --frequencies 6 45 1 --cycles 7 -o x.npz"
    assert run(line, data=data)[0] == 0
    stored = np.load("x.npz", allow_pickle=False)
    assert stored["power"].shape == stored["plf"].shape == (len(stored["channels"]), 40, 1501)
    assert stored["times"][[0, -1]].tolist() == [-0.5, 1.0]
    assert stored["power"].min() > 0


def test_tfr_refuses_and_leaves_no_file(run, data):
    code, _, err = run(f"tfr {RAW} --frequencies 6 600 1 -o x.npz", data=data)
    assert (code, "Nyquist" in err, Path("x.npz").exists()) == (2, True, False)


def test_tse_writes_a_table(run, data):
    assert run(f"tse {RAW} --band 8 13 --baseline -400 -100 -o x.csv", data=data)[0] == 0
    lines = Path("x.csv").read_text().splitlines()
    assert (len(lines), lines[0].endswith("(%)")) == (1502, True)
