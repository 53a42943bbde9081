"""Every public measurement, taken as far as its contents allow. mne opens all that is written."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import systems
from tests.support.commands import events, info, refusal, run
from workbench import api

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning"),
]
NO_HEAD, AGAIN = {"fit-dipole": "no head position"}, {"sss": "through SSS already"}
SHORT, HARMED = {"find-spikes": "needs 3 s"}, {"sss": "With these sensors SSS would"}
ROOM = "maxfilter/test_move_anon_erm"
# Each with the commands that must refuse it, and their reasons.
RECORDINGS = {
    systems.FILES["Vectorview"]: SHORT,
    systems.FILES["Neuromag-122"]: HARMED | SHORT | NO_HEAD,
    systems.FILES["CTF"]: SHORT,
    systems.FILES["4D"]: HARMED | SHORT,
    systems.FILES["KIT"]: HARMED | SHORT,
    "vectorview/141027_cropped_90Hz_raw.fif": NO_HEAD | {"events": "no trigger channel"},
    "vectorview/test_elekta_3ch_raw.fif": NO_HEAD | {"sss": "3 will not", "find-spikes": "Only 3"},
    "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif": SHORT | AGAIN,
    f"{ROOM}_raw.fif": SHORT | NO_HEAD,
    **{f"{ROOM}_{k}_raw_sss.fif": SHORT | NO_HEAD | AGAIN for k in ("devOrigin", "fineCal", "st1")},
}
AVERAGES = {
    "vectorview/left_auditory-ave.fif": {},
    "vectorview/test-ave.fif.gz": {},
    "vectorview/test_elekta-ave.fif": NO_HEAD,
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mne.use_log_level("error"):
        yield


def allowed(refused, command, *line):
    """Run the command, unless it must refuse."""
    if command in refused:
        assert refused[command] in refusal(command, *line)
    else:
        run(command, *line)
    return command not in refused


def locate(data, path, refused, *options):
    if allowed(refused, "fit-dipole", path, *options, "--time 20 -o a.dip"):
        assert len(mne.read_dipole("a.dip")) == 1
        # The 4D helmet sits too close for the one subject with a transform.
        if info(path)["system"] == "4D":
            anatomy = api.template_anatomy(path)
            api.write(anatomy, "head")
            api.write(anatomy.head_to_mri, "a-trans.fif")
            head = ("--subject head --trans a-trans.fif",)
        else:
            trans = data / "vectorview/sample_audvis_trunc-trans.fif"
            head = "--subject", data / "subjects/sample", "--trans", trans
        run("forward", path, *head, "--sphere 0 0 40 --spacing 20 -o a-fwd.fif")
        run("image", path, *options, "--forward a-fwd.fif --method dspm -o a.stc")
        values = mne.read_source_estimate("a").data
        assert len(values) == mne.read_forward_solution("a-fwd.fif")["nsource"]
        assert np.isfinite(values).all() and values.any()


def report(path):
    with api.Study.create("study") as study:
        study.run("read", path)
    run("report study -o a.html")
    assert info(path)["system"] in Path("a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("file", RECORDINGS)
def test_a_recording(data, file):
    path, refused = data / file, RECORDINGS[file]
    facts = info(path)
    if allowed(refused, "events", path, "-o a-eve.fif") and (found := events("events", path)[0]):
        assert mne.read_events("a-eve.fif")[:, 2].tolist() == [code for _, code in found]
    count = facts.get("trial_samples", facts["n_samples"])  # CTF's second trial is no response.
    onsets = (np.array([0.25, 0.75]) * count).astype(int)
    Path("e.tsv").write_text("sample\tvalue\n" + "".join(f"{at}\t1\n" for at in onsets))
    reach = min(int(count * 0.2), 100)
    window = np.array([-reach, reach]) / facts["sfreq"] * 1e3
    trials = path, "--events e.tsv --event 1 --window", window
    run("average", *trials, "--baseline", window * [1, 0], "--no-reject -o a-ave.fif")
    run("read", path, "-o a_raw.fif")
    raw = mne.io.read_raw("a_raw.fif", allow_maxshield="yes")
    listed = np.column_stack([onsets + raw.first_samp, [0, 0], [1, 1]])
    epochs = mne.Epochs(raw, listed, 1, *window / 1e3, reject_by_annotation=False)
    expected = epochs.average().get_data("meg")
    ours = mne.read_evokeds("a-ave.fif", 0, allow_maxshield="yes").get_data("meg")
    np.testing.assert_allclose(ours, expected, atol=1e-6 * np.abs(raw.get_data("meg")).max())
    run("covariance", path, "-o a-cov.fif")
    assert (mne.read_cov("a-cov.fif").data.diagonal() >= 0).all()
    if allowed(refused, "sss", path, "-o a_raw_sss.fif"):
        cleaned = mne.io.read_raw("a_raw_sss.fif").info["proc_history"][0]["max_info"]["sss_info"]
        assert cleaned["nfree"] == info("a_raw_sss.fif")["sss_rank"]
    run("tfr", *trials, "--frequencies 30 40 5 --cycles 2 -o a.npz")
    assert np.load("a.npz")["power"].shape[1] == 3
    allowed(refused, "find-spikes", path, "-o a.tsv")
    locate(data, Path("a-ave.fif"), refused, "--noise a-cov.fif")
    report(path)


@pytest.mark.parametrize("file", AVERAGES)
def test_an_average(data, file):
    first, *_ = info(data / file)["conditions"]
    locate(data, data / file, AVERAGES[file], "--noise baseline --condition", [first])
    report(data / file)


@pytest.mark.parametrize("storage", ["single", "short"])
@pytest.mark.parametrize(("picks", "rank"), [("meg", 65), ("mag", 65), (slice(0, 306, 6), 51)])
def test_the_rank_after_sss_is_shown(data, storage, picks, rank):
    raw = mne.io.read_raw(data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif").del_proj()
    raw.pick(picks).save("a_raw.fif", fmt=storage)
    assert json.loads(run("info a_raw.fif --json")[0])["meg_rank"] == rank
