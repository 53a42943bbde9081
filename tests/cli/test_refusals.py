"""Bad input gives one line that names the cause, exit 2 and no output."""

import mne
import pytest

from tests.support import simulate
from workbench import api


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, simulated_raw):
    folder = tmp_path_factory.mktemp("inputs")
    api.write(api.average(simulated_raw, ["A=1", "B=2"]), folder / "two-ave.fif")
    evoked = mne.read_evokeds(folder / "two-ave.fif", 0, verbose="error")
    simulate.saved(evoked, folder / "one-ave.fif")
    evoked.info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    simulate.saved(evoked, folder / "identity-ave.fif")
    evoked.info["dev_head_t"] = None
    simulate.saved(evoked, folder / "headless-ave.fif")
    (folder / "empty.fif").touch()
    (folder / "cut.fif").write_bytes(simulated_raw.read_bytes()[:2_000_000])
    for name in ("foreign.fif", "foreign.pdf", "foreign.sqd"):
        (folder / name).write_text("%PDF-1.4 and so on")
    return folder


@pytest.fixture
def refusal(run, inputs, simulated_raw, tmp_path):
    def refusal(line):
        code, out, err = run(line, inputs=inputs, raw=simulated_raw)
        assert (code, out, len(err.splitlines())) == (2, "", 1), err
        assert not any(tmp_path.iterdir())
        return err

    return refusal


@pytest.mark.parametrize(
    "command",
    [
        "info {}",
        "events {} -o x.tsv",
        "average {} -o x-ave.fif",
        "fit-dipole {} --time 80 -o x.dip",
    ],
)
@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("missing.fif", "does not exist"),
        ("empty.fif", "is empty"),
        ("cut.fif", "is cut short"),
        ("foreign.fif", "is not a FIF file"),
        ("foreign.pdf", "is not a kind of file"),
        ("foreign.sqd", "cannot be read as KIT data"),
    ],
)
def test_bad_files(refusal, command, file, cause):
    assert f"{file} {cause}" in refusal(command.format("{inputs}/" + file))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("one-ave.fif --time 900", "900 ms is outside the data"),
        ("one-ave.fif --time 80 --until 900", "900 ms is outside the data"),
        ("one-ave.fif --time 1e9", "outside the data"),
        ("one-ave.fif --time 1e308", "past the limit"),
        ("one-ave.fif --time soon", "time cannot be 'soon'"),
        ("one-ave.fif", "--time"),
        ("two-ave.fif --time 80", "name one of 'A', 'B'"),
        ("two-ave.fif --time 80 --condition C", "Unknown condition 'C'"),
        ("one-ave.fif --time 80 --bad MEG9999", "Unknown channel 'MEG9999'"),
        ("one-ave.fif --time 80 --channels Middle", "Unknown channel or selection 'Middle'"),
        ("one-ave.fif --time 80 --channels eog", "No good MEG or EEG channel"),
        ("one-ave.fif --time 80 --noise {raw}", "not covariance data"),
        ("headless-ave.fif --time 80", "no head position"),
        ("identity-ave.fif --time 80", "no head position"),
    ],
)
def test_bad_fits(refusal, arguments, cause):
    assert cause in refusal("fit-dipole {inputs}/" + arguments + " -o x.dip")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("averge", "Unknown command 'averge'"),
        ("events {raw} -o x.doc", "must end in one of"),
        ("events {raw} -o nowhere/x.tsv", "nowhere does not exist"),
        ("filter {raw} --lowpass 40 -o {raw} --overwrite", "inputs are never written"),
        ("average {raw} --event 9 -o x-ave.fif", "No event has the code 9"),
        ("average {raw} --window -1e9 1e9 -o x-ave.fif", "longer than the recording"),
        ("average {raw} --window -1e308 1e308 -o x-ave.fif", "past the limit"),
        ("baseline {raw}", "not averages data"),
    ],
)
def test_other_mistakes(refusal, line, cause):
    assert cause in refusal(line)
