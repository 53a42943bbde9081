"""CTF and KIT data sets as they leave the laboratory, and in BIDS."""

import os
import shutil
import struct
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
import scipy

from tests.support import batches, cohort, systems
from tests.support.commands import events, info, refusal, run, table
from tests.support.vendor_files import patch
from workbench import api
from workbench.core.spectral.spectra.welch import welch
from workbench.io.bids.datasets import bids_cases

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
LENGTH, CHANNELS, SFREQ, BEFORE = 313, 181, 1250, 62


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ctf(data):
    """A copy of the measured set of two trials, in a folder that was renamed."""
    (folder := Path("患者 [1]")).mkdir()
    for file in (data / systems.FILES["CTF"]).iterdir():
        shutil.copyfile(file, folder / file.name)
    return folder


def test_a_filter_keeps_to_each_trial(data, ctf):
    run("filter", ctf, "--lowpass 100 -o a_raw.fif")
    raw, ours = systems.read_with_mne(data, "CTF"), mne.io.read_raw("a_raw.fif", verbose="error")
    trials = raw.get_data("meg").reshape(-1, 2, LENGTH)
    expected = mne.filter.filter_data(trials, SFREQ, None, 100, verbose="error")
    np.testing.assert_allclose(ours.get_data("meg"), expected.reshape(len(trials), -1), 1e-5, 1e-17)
    assert api.read("a_raw.fif").seams.tolist() == [LENGTH]
    filtered = api.filter_recording(ctf, lowpass=100)
    for start, stop in [(300, LENGTH), (LENGTH, 320), (312, 314)]:
        np.testing.assert_allclose(filtered.read(start, stop), filtered.read()[:, start:stop], 1e-6)


def test_the_spectrum_of_a_page_keeps_to_each_trial(data, ctf):
    trials = systems.read_with_mne(data, "CTF").get_data([40, 41]).reshape(2, 2, LENGTH)
    hertz, expected = scipy.signal.welch(trials, SFREQ, nperseg=LENGTH)
    frequencies, power = welch(api.read(ctf), np.array([40, 41]), 0, 2 * LENGTH, 2 * SFREQ)
    np.testing.assert_allclose(frequencies, hertz)
    np.testing.assert_allclose(power, expected.mean(axis=1), rtol=1e-6)


def test_a_window_may_fill_a_trial_but_not_leave_it(ctf):
    patch(next(ctf.glob("*.res4")), 776, ">h", 0)  # Single trials, not an average.
    Path("e.tsv").write_text(f"sample\tvalue\n{BEFORE}\t1\n{BEFORE + LENGTH}\t2\n")
    options = "--events e.tsv --no-reject -o a-ave.fif --overwrite --event"
    run("average", ctf, options, "1 2 --window -49.6 200")
    assert info("a-ave.fif")["conditions"] == {"1": 1, "2": 1}
    assert "across a seam" in refusal("average", ctf, options, "1 --window -49.6 200.8")
    assert "across a seam" in refusal("average", ctf, options, "2 --window -50.4 200")


@pytest.mark.parametrize("step", [0, 5000])
def test_trials_that_follow_on_are_one_piece(ctf, step):
    header = bytearray((res4 := next(ctf.glob("*.res4"))).read_bytes())
    struct.pack_into(">h", header, 776, 0)  # Not an average,
    struct.pack_into(">i", header, 1316, 0)  # and nothing precedes a trigger.
    res4.write_bytes(header)
    walk = np.random.default_rng(0).integers(-99, 99, (CHANNELS, 2 * LENGTH)).cumsum(axis=1)
    walk[:, LENGTH:] += step
    stored = walk.reshape(CHANNELS, 2, LENGTH).swapaxes(0, 1).astype(">i4")
    res4.with_suffix(".meg4").write_bytes(b"MEG41CP\0" + stored.tobytes())
    assert api.read(ctf).seams.tolist() == [LENGTH] * bool(step)


def test_the_lists_beside_the_samples(ctf):
    (ctf / "BadChannels").write_bytes(b"MLC11\r\n\r\nMRT99\r\nmzo01-606\r\n")
    (ctf / "bad.segments").write_text("2\t-0.02\t0.03\n\n")
    (ctf / "ClassFile.cls").write_text(
        "NAME:\nBAD\nCOMMENT:\n\nNUMBER OF TRIALS:\n1\nLIST OF TRIALS:\nTRIAL NUMBER\n   +0\n\n"
    )
    (ctf / "MarkerFile.mrk").write_text(
        "PATH OF DATASET:\nx.ds\n\n\nNUMBER OF MARKERS:\n1\n\n\nCLASSGROUPID:\n3\nNAME:\ntap\n"
        "NUMBER OF SAMPLES:\n1\nLIST OF SAMPLES:\nTRIAL NUMBER\t\tTIME FROM SYNC POINT (in seconds)"
        "\n   +1\t\t   +0.1\n\n"
    )
    assert info(ctf)["bads"] == ["MLC11-606", "MZO01-606"]
    marks = {
        row["description"]: (round(float(row["onset"]) * SFREQ), float(row["duration"]))
        for row in table("annotations", ctf)[0]
    }
    assert marks == {
        "BAD": (0, pytest.approx(LENGTH / SFREQ)),
        "EDGE boundary": (LENGTH, 0),
        "BAD segment": (LENGTH + BEFORE - 25, pytest.approx(0.05)),
        "tap": (LENGTH + BEFORE + 125, 0),
    }
    theirs = mne.read_annotations(ctf.rename("somMDYO-18av.ds").absolute())
    assert round(theirs.onset[0] * SFREQ) == marks["tap"][0]


def test_all_parts_of_a_ctf_set_load_or_the_missing_one_is_named(ctf):
    whole, first = api.read(ctf).read(), next(ctf.glob("*.meg4"))
    content, middle = first.read_bytes(), 8 + 4 * CHANNELS * LENGTH
    os.truncate(first, middle)
    assert "1 of 2 trials. Its next part, somMDYO-18av.1_meg4" in info(ctf)["warnings"][0]
    first.with_suffix(".1_meg4").write_bytes(content[:8] + content[middle:])
    np.testing.assert_array_equal(api.read(ctf).read(), whole)


def test_kit_events_are_at_the_start_of_their_pulses(data):
    path = data / systems.FILES["KIT"]
    rising = mne.io.read_raw_kit(path, slope="+", verbose="error")
    theirs = mne.find_events(rising, verbose="error")[:, ::2].tolist()
    assert list(map(list, events("events", path)[0])) == theirs and len(theirs) == 2


@pytest.mark.parametrize("entities", [{}, {"session": "a", "run": "02"}])
@pytest.mark.slow
def test_kit_in_bids_has_its_head_position(data, entities):
    raw = systems.read_with_mne(data, "KIT")
    path = mne_bids.BIDSPath(subject="01", task="x", root="set", datatype="meg", **entities)
    mne_bids.write_raw_bids(raw, path, verbose="error")
    [case] = bids_cases(Path("set"))
    ours = api.read(case.recording).sensors.device_to_head.matrix
    np.testing.assert_allclose(ours, raw.info["dev_head_t"]["trans"], atol=1e-9)


FILTER = '[steps.filter]\nstep = "filter"\nrecording = "recording"\nlowpass = 40\n'


@pytest.mark.parametrize("before", ["", FILTER], ids=["plain", "filtered"])
@pytest.mark.slow
def test_a_bad_span_among_the_events_of_bids_costs_its_trial(tmp_path, before):
    cohort.write_bids(tmp_path / "set", 1, seconds=3)
    [found] = bids_cases(tmp_path / "set")
    case = api.Case(found.name, found.recording, found.files, found.decisions)
    average = batches.AVERAGE.replace('"recording"', '"filter"') if before else batches.AVERAGE
    recipe, counts = api.read_recipe(batches.recipe(tmp_path, before + average)), []
    for name in ("whole", "spoilt"):
        with api.Study.create(tmp_path / name) as study:
            item = api.apply_recipe(recipe, study, case)["average"]
            counts.append(study.result(item).conditions[0].trials)
        onset = cohort.onsets(3)[0] / api.read(found.recording).sfreq
        with found.files["events"].open("a") as file:
            file.write(f"{onset}\t0.05\tBAD_muscle\tn/a\tn/a\n")
    assert counts[1] == counts[0] - 1 > 0
