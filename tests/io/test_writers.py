"""What every writer must do, a plugin's too. A new one is tested as soon as it is declared."""

import getpass
import socket
import uuid
from dataclasses import fields, replace
from datetime import date
from itertools import cycle
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support.every_result import every_result
from tests.support.identities import content_of, plant, traces_in
from workbench import api
from workbench.core.record import RECORD_TAGS
from workbench.io import writers
from workbench.io.fif.sensors import sensors_from_info, stored_info
from workbench.io.files.guarding import files_behind

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
SPELLINGS = (
    *("Søren Møller", "MOELLER", "Sorens hand", "moller_s", "123-456-789", "123456789"),
    *("born 17-APR-61", "1961-04-17", "17.04.61", "/home/moeller/a.fif", "Mark White"),
)
NEEDLES = (
    *("søren", "soren", "møller", "moeller", "moller", "123-456", "123456789", "17-apr"),
    *("1961-04", "19610417", "17.04.61", "mark white"),
)
# Codes, without which a result cannot be written.
CODES = {"frame", "source", "target", "kinds", "roles", "verdict", "measure", "measures", "types"}
CODED_KEYS = {"surfaces", "values", "p", "stored_limits", "stored_flat", "label_names"}
RENAMED = {"MEG 0111": "Moeller 1"}
ADDRESS = 0x1A2B3C4D5E6F


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    with pytest.warns(api.WorkbenchWarning):
        return every_result(tmp_path_factory.mktemp("Moeller"))


def each_writer(results):
    """Yield each type's example with a name for each of its formats."""
    assert set(writers.WRITERS) <= set(results), "Add an example to tests/support/every_result.py."
    for kind, table in writers.WRITERS.items():
        for ending in table:
            yield results[kind], f"{RECORD_TAGS[kind].replace('.', '_')}-x{ending}"


class Planter:
    """Puts the patient into every text of a result, each time in another spelling."""

    def __init__(self, with_header):
        self.spellings, self.with_header, self.done = cycle(SPELLINGS), with_header, {}

    def __call__(self, value, name=""):
        if isinstance(value, str) and name not in CODES:
            if value.startswith(("MEG ", "STI")):
                return RENAMED.get(value, value)
            if value not in self.done:
                self.done[value] = f"{value} {next(self.spellings)}".strip()
            return self.done[value]
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            return np.array(self(value.tolist()))
        if isinstance(value, dict):
            keys = value if name in CODED_KEYS or name == "names" else map(self, value)
            return dict(zip(keys, map(self, value.values()), strict=True))
        if type(value) in (tuple, list):
            return type(value)(self(each, name) for each in value)
        if type(value) not in RECORD_TAGS or RECORD_TAGS[type(value)] == "file-source":
            return value
        if id(value) not in self.done:
            changes = {
                each.name: self(getattr(value, each.name), each.name) for each in fields(value)
            }
            if isinstance(value, api.Sensors):
                changes["header"] = self.header(value)
            self.done[id(value)] = value, replace(value, **changes)
        return self.done[id(value)][1]

    def header(self, sensors):
        if (key := sensors.header.tobytes()) not in self.done:
            evoked = mne.EvokedArray(np.zeros((len(sensors), 1)), stored_info(sensors))
            evoked.rename_channels(RENAMED)
            info = (plant(evoked) if self.with_header else evoked).info
            with info._unlock():
                info["acq_pars"] = f"{info['acq_pars'] or ''}\nERFcatComment01 Moeller\n"
            self.done[key] = sensors_from_info(info).header
        return self.done[key]


def written(result, folder, name, **options):
    """The files that a name stands for, or None if this result does not suit the format."""
    folder.mkdir(parents=True)
    try:
        api.write(result, folder / name, **options)
    except api.InputError:
        assert not options, name
        return None
    return folder


@pytest.mark.parametrize("with_header", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_no_writer_lets_the_patient_out(examples, tmp_path, monkeypatch, with_header, quiet_mne):
    monkeypatch.setattr(uuid, "getnode", lambda: ADDRESS)
    monkeypatch.setenv("LOGNAME", "drwhoever")
    address = mne._fiff.write.get_machid().astype(">i4").tobytes()
    texts = [
        *NEEDLES,
        getpass.getuser(),
        str(tmp_path),
        f"{date.today()}",
        f"{date.today():%Y%m%d}",
    ]
    texts += [socket.gethostname()] * (len(socket.gethostname()) > 7)
    codes = ("utf-8", "latin-1", "utf-16-le", "utf-32-le")
    needles = [address, *(text.lower().encode(code) for text in texts for code in codes)]

    def found_in(folder):
        content = content_of(folder)
        small = content.lower()
        return {each for each in needles if each in small or each in content} | traces_in(folder)

    planted, leaks, seen, unsuited = Planter(with_header), {}, set(), []
    for result, name in each_writer(examples[0]):
        if not (plain := written(planted(result), tmp_path / "plain" / name, name)):
            unsuited.append(name)
            continue
        seen |= found_in(plain)
        clean = written(planted(result), tmp_path / "clean" / name, name, deidentify=True)
        leaks |= {name: found} if (found := found_in(clean)) else {}
    assert leaks == {}
    assert {address, *(each.encode() for each in NEEDLES)} <= seen
    assert len(unsuited) < 5, unsuited


def test_no_writer_replaces_a_file_that_its_result_rests_on(examples, tmp_path):
    """Each file is given every ending by a link, so that no writer refuses it for its name."""
    results, files = examples
    every = [each for path in files for each in [path, *path.rglob("*")] if each.is_file()]
    before, tried = [each.read_bytes() for each in every], 0
    for number, (result, name) in enumerate(each_writer(results)):
        behind = [each for path in files_behind(result) for each in [path, *path.rglob("*")]]
        for place, file in enumerate(each for each in behind if each.is_file()):
            (folder := tmp_path / f"{number}-{place}").mkdir()
            output = writers.outputs(type(result), folder / name)[-1]
            output.parent.mkdir(parents=True, exist_ok=True)
            output.hardlink_to(file)
            with pytest.raises(api.FileError, match="is an input"):
                api.write(result, folder / name, overwrite=True)
            tried += 1
    assert [each.read_bytes() for each in every] == before
    assert tried > 150


@api.record("test-writers.remark")
class Remark:
    who: str
    how: str = "Left hand"


def test_a_later_split_part_does_not_replace_the_first(tmp_path):
    info = mne.create_info(["MEG0113"], 1000.0, "grad")
    raw = mne.io.RawArray(np.zeros((1, 600_000)), info, verbose="error")
    first, second, *_ = map(
        Path, raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    )
    before = first.read_bytes()
    with pytest.warns(api.WorkbenchWarning, match="later part"):
        later = api.read(second)
    with pytest.raises(api.FileError, match="is an input"):
        api.write(later, first, overwrite=True)
    assert first.read_bytes() == before


def test_a_writer_must_declare_its_text_fields(tmp_path, monkeypatch):
    monkeypatch.setitem(writers.WRITERS, Remark, {})

    def writing():
        return lambda result, path: path.write_text(f"{result.who}; {result.how}")

    api.writer(Remark, ".old")(writing())
    api.writer(Remark, ".new", text=["who"])(writing())
    with pytest.raises(api.InputError, match="has not declared its text fields"):
        api.write(Remark("Moeller"), tmp_path / "a.old", deidentify=True)
    assert not list(tmp_path.iterdir())
    api.write(Remark("Moeller", "Left hand of Sorens"), tmp_path / "a.new", deidentify=True)
    neutral = api.free_text(Remark("Moeller"))["Moeller"]
    assert (tmp_path / "a.new").read_text() == f"{neutral}; Left hand of [removed]"
    with pytest.raises(TypeError, match="no field 'whom'"):
        api.writer(Remark, ".other", text=["whom"])
    with pytest.raises(api.InputError, match="holds date data, which cannot be checked"):
        api.write(Remark(date(1961, 4, 17)), tmp_path / "b.new", deidentify=True)
