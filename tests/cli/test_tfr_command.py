from pathlib import Path

import numpy as np

from workbench import api

RAW = "{data}/vectorview/test_elekta_3ch_raw.fif --event 1"
WINDOW = "--window -500 1000"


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
    assert run(f"tse {RAW} {WINDOW} --band 8 13 --baseline -400 -100 -o x.csv", data=data)[0] == 0
    lines = Path("x.csv").read_text().splitlines()
    assert (len(lines), lines[0].endswith("(%)")) == (1502, True)


def test_a_baseline_is_set_on_a_file_once(run, data):
    assert run(f"tfr {RAW} {WINDOW} --decimate 10 -o x.npz", data=data)[0] == 0
    assert run("tfr-baseline x.npz --span -300 -100 --mode ratio -o y.npz")[0] == 0
    power, ratio = np.load("x.npz")["power"], np.load("y.npz")["power"]
    np.testing.assert_allclose(ratio, power / power[..., 20:41].mean(-1, keepdims=True), rtol=1e-5)
    assert api.read("x.npz").unit_of("power", 0) == "fT²/Hz"
    code, _, err = run("tfr-baseline y.npz -o z.npz")
    assert (code, "without a baseline" in err) == (2, True)


def test_other_archives_are_refused(run, data):
    assert run(f"tfr {RAW} --decimate 10 -o x.npz", data=data)[0] == 0
    np.savez("cut.npz", **dict(np.load("x.npz")) | {"times": np.arange(3)})
    np.savez("other.npz", values=np.arange(3))
    Path("text.npz").write_text("no archive")
    for name, cause in [("cut", "do not fit"), ("other", "read back"), ("text", "not a NumPy")]:
        code, _, err = run(f"tfr-baseline {name}.npz -o y.npz")
        assert (code, cause in err) == (2, True)
