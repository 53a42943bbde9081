"""Recordings as laboratories keep them, met from the command line."""

import errno
import gzip
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.commands import events, info, refusal, run, table
from workbench import api
from workbench.io.fif import outline
from workbench.io.files import unzipped_copies

DATE = datetime(2020, 1, 2, 3, 4, 5, 678, tzinfo=UTC)
SMALL_PARTS = {"split_size": 2**20 + 450_000, "buffer_size_sec": 1}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def triggers(lines, name="x_raw.fif", first_samp=0, **options):
    raw = simulate.plain_raw(list(lines.values()), "stim", 500.0, list(lines), first_samp)
    return simulate.saved(raw, Path(name), **options)


def pulses(codes, length=1000):
    line = np.zeros(length)
    for sample, code in codes:
        line[sample : sample + 10] = code
    return line


def long_raw(date=DATE, first_samp=777, seed=0, length=30_000):
    samples = np.random.default_rng(seed).integers(-99, 99, (10, length))
    samples[9] = pulses([(100, 1), (15_000, 2), (29_000, 3)], length)
    raw = simulate.plain_raw(samples, ["eeg"] * 9 + ["stim"], first_samp=first_samp)
    return raw.set_meas_date(date)


@pytest.mark.parametrize(
    ("name", "naming", "date", "renamed"),
    [
        ("a_raw.fif", "neuromag", None, {"a_raw.fif": "b.fif"}),
        ("a_raw.fif", "neuromag", DATE, {"a_raw-1.fif": "B.FIF"}),
        ("a_raw.fif.gz", "neuromag", DATE, {}),
        ("a_meg.fif", "bids", DATE, {"a_split-03_meg.fif": "конец.fif"}),
        ("a_raw.fif", "neuromag", None, {f"a_raw{k}.fif": f"b{k}.fif" for k in ("", "-1", "-2")}),
    ],
)
def test_all_parts_load(name, naming, date, renamed):
    first, *_ = long_raw(date).save(name, split_naming=naming, verbose="error", **SMALL_PARTS)
    for old, new in renamed.items():
        Path(old).rename(new)
    found = events("events", Path(renamed.get(first.name, first)))
    assert found == ([(100, 1), (15_000, 2), (29_000, 3)], "")


def test_a_missing_middle_part_is_named_and_a_foreign_one_refused():
    path = simulate.saved(long_raw(), Path("a_raw.fif"), **SMALL_PARTS)
    Path("a_raw-1.fif").unlink()
    assert "incomplete: its next part, a_raw-1.fif" in info(path)["warnings"][0]
    assert events("events", path)[0] == [(100, 1)]
    simulate.saved(long_raw(DATE.replace(day=9), 5), Path("b_raw.fif"), **SMALL_PARTS)
    Path("b_raw-1.fif").rename("a_raw-1.fif")
    assert "a_raw-1.fif has the name of the next part" in refusal("info", path)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_gzipped_recording_is_unzipped_once(monkeypatch, has_room):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    raw, opened, plain_open = long_raw(), [], gzip.open
    path = simulate.saved(raw, Path("a_raw.fif.gz").absolute())
    monkeypatch.setattr(outline, "_WORTH_A_COPY", 0)
    if not has_room:
        monkeypatch.setattr(unzipped_copies, "unzipped_size", no_room)
    recording = api.read(path)
    recording.read(0, 1)
    monkeypatch.setattr(gzip, "open", lambda *given: opened.append(1) or plain_open(*given))
    for start in (29_000, 10, 14_900):
        expected = raw.get_data(start=start, stop=start + 700)
        np.testing.assert_array_equal(recording.read(start, start + 700), expected)
    assert bool(opened) != has_room


@pytest.mark.parametrize("date", [None, DATE])
@pytest.mark.parametrize("first_samp", [1, 4_000_123])
def test_events_and_annotations_keep_their_samples(date, first_samp):
    raw = simulate.plain_raw(pulses([(250, 7)]), "stim", 600.615, ["STI101"], first_samp)
    raw.set_meas_date(date)
    path = simulate.saved(raw, Path("a_raw.fif"))
    run("annotate", path, "--add", [f"{250 / 0.600615:.3f} 0 here"], "-o b_raw.fif")
    run("read b_raw.fif -o c_raw.fif")
    run("events c_raw.fif -o c-eve.fif")
    copy = mne.io.read_raw("c_raw.fif", verbose="error")
    assert mne.read_events("c-eve.fif").tolist() == [[first_samp + 250, 0, 7]]
    assert mne.events_from_annotations(copy, verbose="error")[0][0, 0] == first_samp + 250
    assert events("import-events", path, "--path c-eve.fif")[0] == [(250, 7)]
    [mark], _ = table("annotations c_raw.fif")
    assert round(float(mark["onset"]) * 600.615) == 250


CODES = [(100, 1), (300, 5), (500, 6)]


def bits(names, level=5.0):
    return {
        name: pulses([(at, level * (code >> bit & 1)) for at, code in CODES])
        for bit, name in enumerate(names)
    }


@pytest.mark.parametrize(
    "lines",
    [
        bits(["STI001", "STI002"]) | {"STI101": pulses(CODES), "STI201": pulses([(50, 256)])},
        bits(["STI 001", "STI 002"]) | {"STI 014": pulses(CODES), "STI 015": pulses([])},
        bits(["STI001", "STI002", "STI003"]),
        dict(reversed(bits(["STI 001", "STI 002", "STI 003"], 1.0).items())),
        bits([f"STI{line:03}" for line in range(1, 17)]),
        bits([f"STI{line:03}" for line in range(1, 15)]),
        bits(["STI001", "STI002", "STI003"]) | {"STI101": pulses([])},
        {name: line + 0.6 for name, line in bits(["STI001", "STI002", "STI003"], 4.2).items()},
        {"UPPT002": pulses([]), "UPPT001-2800": pulses(CODES)},
    ],
    ids=["101", "014", "3", "reversed", "16", "14", "silent 101", "volts", "CTF"],
)
def test_the_combined_trigger_is_chosen_or_built(lines):
    assert events("events", triggers(lines, first_samp=50))[0] == CODES


@pytest.mark.parametrize("storage", ["short", "int", "single", "double"])
def test_bit_16_is_unsigned_and_toggling_bits_can_be_masked(storage):
    line = pulses([(100, -32765), (400, 3)]) + 4096 * (np.arange(1000) % 300 > 250)
    path = triggers({"STI101": line}, fmt=storage)
    assert (100, 32771) in events("events", path)[0]
    assert "4096: 3" in run("events", path)[0]
    assert events("events", path, "--mask 255")[0] == [(100, 3), (400, 3)]


def test_ragged_bits_and_a_high_start_give_one_event_each_and_a_note():
    line = pulses([(0, 9), (200, 7), (400, 3)])
    line[200:202], line[209], line[400] = (1, 5), 2, 2
    found, warnings = events("events", triggers({"STI 014": line}))
    assert found == [(0, 9), (200, 7), (400, 3)]
    assert "a sample apart in 2 events" in warnings and "at the first sample" in warnings


@pytest.mark.parametrize("label", ["<b>жирный</b>", "=1+1", "'a' \"b\", c; d: e", "😀 &#65;", "é"])
def test_names_and_labels_are_kept_exactly(label):
    (folder := Path("測定 [1] *ü")).mkdir()
    path = simulate.saved(long_raw(length=600), folder / "Σ x_raw.fif")
    run("annotate", path, "--add", [f"100 50 {label}"], "-o", folder / "ñ 2_raw.fif")
    run("annotations", folder / "ñ 2_raw.fif", "-o", folder / "метки.csv")
    run("annotate", path, "--file", folder / "метки.csv", "-o again_raw.fif")
    assert [mark.label for mark in api.read("again_raw.fif").annotations] == [label]
    if "=" not in label:
        run("average", path, "--event", [f"{label}=1"], "--window -50 50 --no-reject -o a-ave.fif")
        assert list(info("a-ave.fif")["conditions"]) == [label]


@pytest.mark.parametrize(
    "name",
    ["a_raw.fif", "a.fif.gz", "a.sqd", "a.con", "a.nii", "a.nii.gz", "a.mgz", "a.dcm", "a.zip"],
)
@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>\n" * 40, b"\x1f\x8b\x08" * 9])
def test_an_empty_file_or_one_of_another_kind_is_refused_by_name(name, content):
    Path(name).write_bytes(content)
    message = refusal("read", name, "-o out.fif")
    assert name in message and ("empty" in message) == (not content)
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz", "a_raw-1.fif"])
def test_a_file_cut_short_is_refused(name):
    path = simulate.saved(long_raw(), Path(name.replace("-1", "")), **SMALL_PARTS)
    os.truncate(name, os.path.getsize(name) * 2 // 3)
    message = refusal("events", path, "-o out.tsv")
    assert name in message and "cut short" in message and not Path("out.tsv").exists()


@pytest.mark.parametrize("name", ["A_RAW.FIF", "run 1.0", "a.fif.bak"])
def test_a_recording_is_known_by_its_content(name):
    path = triggers({"STI101": pulses(CODES)})
    assert events("events", Path(shutil.move(path, name)))[0] == CODES


@pytest.mark.parametrize(
    ("name", "right"), [("a", ".fif"), ("a.fif.gz", ".fif"), ("a.fif", ".fif.gz")]
)
def test_a_misleading_ending_is_pointed_out(name, right):
    triggers({"STI101": pulses(CODES)}, f"x_raw{right}").rename(name)
    assert refusal("info", name).endswith(f"ends in {right}.")


@pytest.mark.parametrize("number", [errno.EROFS, errno.ENOSPC])
def test_a_failed_write_names_its_cause_and_keeps_the_earlier_file(monkeypatch, number):
    def fail(_):
        raise OSError(number, os.strerror(number))

    path = triggers({"STI101": pulses(CODES)})
    Path("out_raw.fif").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    assert os.strerror(number) in refusal("read", path, "-o out_raw.fif --overwrite")
    assert Path("out_raw.fif").read_text() == "earlier" and len(os.listdir()) == 2
