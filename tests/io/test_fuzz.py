"""Each parser of our own meets damaged input. MEG_WORKBENCH_FUZZ_ROUNDS=5000 is a soak."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from tests.support import simulate, single_trials
from tests.support.fuzz import ROUNDS, assert_only_our_errors, damaged
from tests.support.tables import SAMPLES
from workbench import api
from workbench.batch.cases import read_decisions
from workbench.core.clinical.mapping import protocols
from workbench.core.data.selection import select
from workbench.core.dipoles import review
from workbench.core.signal import montage
from workbench.core.signal.events import annotations as marks
from workbench.core.signal.events import edits
from workbench.core.signal.events.conditions import Rule
from workbench.io import presets
from workbench.io.fif import outline
from workbench.io.files import archives
from workbench.io.results import (
    annotations,
    dipoles,
    events,
    head_positions,
    regions,
    source_maps,
    spikes,
)
from workbench.io.vendors import sss_files
from workbench.study.plugins.outline import read_outline
from workbench.study.steps.step import find_step
from workbench.study.storage.codec import Codec

DIPOLES = api.Dipoles.of(np.array([0.1, 0.2]), np.full((2, 3), 0.03), np.full((2, 3), 1e-8))
RAW = simulate.plain_raw(np.ones((3, 2000)), names=["Fp1", "F7", "T3"])
RECORDING = simulate.recording_of(RAW)
EVENTS = api.Events(np.array([50, 500]), np.array([1, 2]), np.array([5, 5]), 500.0, 2000, 0)


@cache
def _trials():
    return single_trials.trials_of(np.zeros((3, len(single_trials.TIMES))))


# Called bare where that is possible: `api.read` would turn any slip of ours into a FileError.
READERS = {
    "events.csv": partial(events.read_events_table, recording=RECORDING),
    "events.eve": partial(events.read_eve, recording=RECORDING),
    "marks.csv": partial(annotations._read_table, recording=RECORDING),
    "marks.txt": partial(annotations._read_table, recording=RECORDING),
    "spikes.csv": spikes.read_spikes,
    "dipoles.csv": dipoles.read_csv,
    "dipoles.dip": dipoles.read_dip,
    "head.pos": head_positions.read_pos,
    "regions.csv": regions.read_csv,
    "lh.region.label": regions.read_label,
    "map.csv": source_maps.read_csv,
    "sss_cal.dat": sss_files.read_calibration,
    "behaviour.csv": lambda path: find_step("join-behaviour")(_trials(), path),
    "recipe.toml": api.read_recipe,
    "decisions.toml": read_decisions,
    "montages.json": presets._read,
}
LANGUAGES = {
    "Target=1,2 after 1 within 1100": lambda text: Rule.parse(text).onsets(EVENTS),
    **dict.fromkeys(
        ["add 120.5 3", "delete 100 1", "recode 1 7", "name 2 tone", "shift -20", "mask 255"],
        partial(edits.edited, EVENTS),
    ),
    "1200 300.5 BAD muscle": lambda text: marks.changed(RECORDING, [marks.parsed(text)], ()),
    "F[p7]*, T3, eeg": partial(select, RECORDING.sensors),
    "Fp1 - F7": lambda text: montage.montage_traces(RECORDING.sensors, [text]),
    **dict.fromkeys(
        ["accept 1 at 30 30.0 30", "colour all #00a040"],
        lambda text: review.reviewed(DIPOLES, [text]),
    ),
    "g >= 80.5": lambda text: review.failures(DIPOLES, [review.Criterion.parse(text)]),
    "search = 16 30\nleast-g = 80": lambda text: protocols.settings_of(text.split("\n")),
}


def from_file(read, path):
    def parse(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path)

    return parse


@pytest.mark.parametrize("name", READERS)
def test_text_files(tmp_path, name):
    assert assert_only_our_errors(from_file(READERS[name], tmp_path / name), SAMPLES[name])


@pytest.mark.parametrize("text", LANGUAGES)
def test_little_languages(text):
    assert assert_only_our_errors(LANGUAGES[text], text)


@pytest.mark.slow
def test_edits_of_a_dipole_model(simulated_raw):
    average = api.average(simulated_raw, event="1", window=(-20, 110))
    model = api.dipole_model(average, edit="add 100", channels="Left-temporal")

    def parse(text):
        return api.dipole_model(average, model, text.split(";"), channels="Left-temporal")

    assert assert_only_our_errors(parse, "add 90;remove 2;refit 80 100", rounds=ROUNDS // 3)


def test_bdip(tmp_path):
    api.write(DIPOLES, path := tmp_path / "x.bdip")
    spoil = partial(damaged, places=range(0, 392, 4))
    assert assert_only_our_errors(from_file(dipoles.read_bdip, path), path.read_bytes(), spoil)


def _tag_fields(content):
    """Where the four fields of each tag's header, and its first value, are."""
    places, at = [], 0
    while at < len(content) - 20:
        places += range(at, at + 20, 4)
        at += 16 + int.from_bytes(content[at + 8 : at + 12], "big")
    return places


@pytest.mark.parametrize(
    "read", [outline.outline, lambda path: api.read(path).read()], ids=["outline", "samples"]
)
def test_fif(tmp_path, read):
    content = simulate.saved(RAW, path := tmp_path / "x_raw.fif").read_bytes()
    spoil = partial(damaged, places=_tag_fields(content))
    assert assert_only_our_errors(from_file(read, path), content, spoil)


def test_cross_talk(data, tmp_path):
    content = (data / "maxfilter/ct_sparse.fif").read_bytes()
    places = _tag_fields(content)
    spoil = partial(damaged, places=places + [at - 16 for at in places[5:]])
    parse = from_file(sss_files.read_cross_talk, tmp_path / "ct.fif")
    assert assert_only_our_errors(parse, content, spoil)


def test_the_codec(tmp_path):
    codec = Codec(tmp_path)
    text = codec.dumps({"a": replace(EVENTS, names={"1": "x"}), "b": (tmp_path / "x", 1.5, None)})
    assert assert_only_our_errors(codec.loads, text, rounds=5 * ROUNDS)
    assert_only_our_errors(codec.paths, text, rounds=5 * ROUNDS)


def test_archives_write_only_inside_their_folder(tmp_path):
    (tmp_path / "a").write_text("content")
    archives.write_archive({"files/1/a": tmp_path / "a"}, path := tmp_path / "x.zip")
    content, folders = path.read_bytes(), []

    def extract(path):
        folders.append(tmp_path / "out" / str(len(folders)))
        folders[-1].mkdir(parents=True)
        archives.extract_archive(path, folders[-1])
        assert (folders[-1] / "files/1/a").read_text() == "content"

    assert assert_only_our_errors(from_file(extract, path), content, damaged)
    assert {*(tmp_path / "out").iterdir()} == {*folders}
    assert {each.name for each in tmp_path.iterdir()} == {"a", "x.zip", "out"}


def test_a_plugins_outline_is_read_or_has_an_error(tmp_path):
    source = '"""Mine."""\nAPI_VERSION = 1\n@api.step("T", name="t")\ndef f(x: int = -1): "Doc."\n'
    outlines = []
    read = from_file(lambda path: outlines.append(read_outline(path)), tmp_path / "mine.py")
    assert not assert_only_our_errors(read, source)
    assert outlines[0].steps[0].name == "t"
    assert any(each.error for each in outlines)
