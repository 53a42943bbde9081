"""No output replaces what its result was read from, nor a recording unless it is one."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import pytest

from tests.support.commands import refusal, run
from tests.support.simulate import evoked_raw, saved
from workbench import api
from workbench.io.files.study_folders import address_of

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
RAW, PART, WINDOW = Path("a_raw.fif"), Path("a_raw-1.fif"), (-100, 200)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A recording in two parts, and its average. No test may change a byte of them."""
    monkeypatch.chdir(tmp_path)
    saved(evoked_raw(), RAW, split_size="3.5MB", buffer_size_sec=0.5)
    api.write(api.average(RAW, "1", WINDOW), "a-ave.fif")
    before = {each: each.read_bytes() for each in Path().iterdir()}
    assert PART in before
    yield
    assert {each: each.read_bytes() for each in before} == before


def refused(result, path, cause="is an input"):
    with pytest.raises(api.FileError, match=cause):
        api.write(result, path, overwrite=True)


def test_a_result_replaces_no_file_that_it_rests_on():
    recording = api.read(RAW)
    os.link(RAW, "link_raw.fif")
    events, averages = api.find_events(recording), api.average(recording, "1", WINDOW)
    for result in (api.filter_recording(recording, 1), replace(recording), events, averages):
        for path in (RAW, PART, "link_raw.fif"):
            refused(result, path)
    read = api.read("a-ave.fif")
    for result in (
        read.conditions[0],
        api.set_baseline("a-ave.fif"),
        api.combine(read.conditions[0]),
    ):
        refused(result, "a-ave.fif")
    api.write(api.fit_dipole(read, 100, sphere=(0, 0, 40)), "a.csv")
    refused(api.dipole_table(api.review_dipoles("a.csv", ["accept 1"])), "a.csv")
    api.write(events, "a.tsv")
    refused(api.STEPS["peaks"](api.average(RAW, "1", WINDOW, events="a.tsv")), "a.tsv")


def test_nor_does_a_result_of_a_study():
    with api.Study.create("a.study") as study:
        item = study.run(api.combine, "a-ave.fif")
    with api.Study.open("a.study") as study:
        refused(study.result(item), "a-ave.fif")


def test_the_command_line_spares_split_parts_and_other_recordings(simulated_raw):
    assert "is an input" in refusal("filter", RAW, "--lowpass 40 --overwrite -o", PART)
    other = Path(shutil.copy(simulated_raw, "b_raw.fif"))
    assert "only a recording may" in refusal("events", RAW, "--overwrite -o", other)
    refused(api.read("a-ave.fif"), other, "only a recording may")
    assert other.read_bytes() == simulated_raw.read_bytes()
    run("filter", RAW, "--lowpass 40 --overwrite -o", other)
    assert api.read(other).sensors.band[1] == 40


def test_the_address_of_a_windows_share_has_no_host_that_sqlite_would_refuse():
    address = address_of(PureWindowsPath(r"\\ward-3\meg data\a.study\study.sqlite"))
    assert address == "file:////ward-3/meg%20data/a.study/study.sqlite"
    assert (
        address_of(PureWindowsPath(r"C:\a #1\study.sqlite")) == "file:///C:/a%20%231/study.sqlite"
    )
    here = address_of(Path("x.sqlite").absolute()).replace("file:///", "file:////")
    with closing(sqlite3.connect(here, uri=True)) as database:
        database.execute("CREATE TABLE made (x)")
    assert Path("x.sqlite").stat().st_size


@pytest.mark.parametrize(
    "name", ["kit/test-epoch.raw", "bti-export/test_pdf_linux", "kit/test.sqd"]
)
def test_any_vendors_recording_is_replaced_only_by_a_recording(data, name):
    copy = Path(shutil.copyfile(data / "other-systems" / name, "other.csv"))
    refused(api.Table(("a",), ((1,),)), copy, "only a recording may")
