import json
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import simulate
from workbench import api


def test_info(run, data):
    code, out, err = run("info {data}/vectorview/sample_audvis_raw.fif --json", data=data)
    facts = json.loads(out)
    assert (code, err, facts["n_samples"], facts["warnings"]) == (0, "", 602, [])
    assert facts["sfreq"] == pytest.approx(300.3075)
    assert facts["channels"] == {"grad": 204, "mag": 102, "eeg": 60, "eog": 1, "stim": 9}
    assert facts["bads"] == ["MEG 2443", "EEG 053"]


def test_events(run, simulated_raw):
    assert run("events {raw} -o x.tsv", raw=simulated_raw)[0] == 0
    lines = Path("x.tsv").read_text().splitlines()
    assert lines[:3] == ["onset\tduration\tsample\tvalue", "0.3\t0.01\t150\t1", "0.6\t0.01\t300\t2"]


def test_average_then_fit(run, simulated_raw):
    average = "average {raw} --event A=1 --event B=2 --window -90 200 --baseline -90 0"
    assert run(f"{average} --lowpass 80 --no-reject -o x-ave.fif", raw=simulated_raw)[0] == 0
    fit = "fit-dipole x-ave.fif --condition B --time 96 --until 104 --noise baseline"
    code, out, err = run(f"{fit} --sphere 0 0 40 --channels Left --bad MEG0113 MEG0112 -o x.dip")
    assert (code, err, len(out.splitlines())) == (0, "", 8)
    assert "Sphere at (0, 0, 40) mm" in out and "95%/mm" in out
    dipoles = mne.read_dipole("x.dip", verbose="error")
    assert np.linalg.norm(dipoles.pos - simulate.SOURCE, axis=1).max() < 0.001
    assert (dipoles.nfree == 153 - 2 - 2).all()


def test_messages_go_to_standard_error(run, data):
    line = "fit-dipole {data}/vectorview/test-ave.fif.gz --condition 'Left visual' --time 90"
    code, out, err = run(f"{line} --baseline -200 0", data=data)
    assert code == 0
    assert "note: Left out as broken, though not marked bad: MEG 2443" in err
    assert "Left out" not in out


def test_an_existing_output_needs_overwrite(run, simulated_raw):
    Path("x.tsv").write_text("mine")
    code, _, err = run("events {raw} -o x.tsv", raw=simulated_raw)
    assert (code, Path("x.tsv").read_text()) == (2, "mine")
    assert "--overwrite" in err
    assert run("events {raw} -o x.tsv --overwrite", raw=simulated_raw)[0] == 0
    assert Path("x.tsv").read_text().startswith("onset")


@pytest.mark.parametrize("command", ["demo", "info", *api.STEPS])
def test_each_command_has_help(run, command, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(f"{command} --help")
    assert f"usage: meg-workbench {command}" in capsys.readouterr().out
