"""Which runs a work-up takes, and what it says of the others."""

import shutil
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from tests.support import patients, simulate
from workbench import api
from workbench.core.data.identity import Identity
from workbench.io.fif.outline import outline
from workbench.study.patient.headers import Header
from workbench.workup.belonging import sort_out
from workbench.workup.runs import run_in


@pytest.fixture(scope="module")
def runs(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    made = {
        "one": (0, patients.ADA, 0),
        "two": (1, patients.ADA, 0),
        "later": (2, patients.ADA, 1),
        "bea": (3, patients.BEA, 0),
    }
    files = {k: patients.run_file(data, folder / f"{k}_raw.fif", *v) for k, v in made.items()}

    def variant(name, change):
        raw = mne.io.read_raw(files["two"], preload=True, verbose="error")
        files[name] = simulate.saved(change(raw), folder / f"{name}_raw.fif")

    def anew(raw):
        return raw.apply_function(lambda each: each[::-1].copy(), picks="meg")

    variant("fewer", lambda raw: anew(raw).drop_channels(raw.ch_names[:2]))
    variant("resaved", lambda raw: raw)
    variant("filtered", lambda raw: raw.filter(None, 40, verbose="error"))
    variant("next_month", lambda raw: anew(raw).set_meas_date(datetime(2024, 4, 4, tzinfo=UTC)))
    files["room"] = shutil.copy(files["bea"], folder / "empty_room_raw.fif")
    return {name: run_in(path) for name, path in files.items()}


def sorted_out(runs, names, settled="", mri=None):
    given, known = ([runs[name] for name in each.split()] for each in (names, settled))
    kept, left_out = sort_out(given, known, mri)
    return [each.path.name[:-8] for each in kept], [each.sentence for each in left_out]


@pytest.mark.parametrize(
    ("odd", "why"),
    [
        ("bea", "another patient than one_raw.fif: the name differs"),
        ("later", "the digitised points differ"),
        ("next_month", "another day"),
        ("fewer", "other channels than one_raw.fif: it lacks MEG"),
        ("room", "empty room"),
    ],
)
def test_the_odd_one_is_left_out_although_it_is_named_first(runs, odd, why):
    kept, [sentence] = sorted_out(runs, f"{odd} one two")
    assert kept == ["one", "two"]
    assert runs[odd].path.name in sentence and why in sentence and "Bea" not in sentence


@pytest.mark.parametrize(
    ("again", "why"),
    [("resaved", "a copy of two_raw.fif"), ("filtered", "the same measurement as two_raw.fif")],
)
def test_a_measurement_counts_once(runs, again, why):
    kept, [sentence] = sorted_out(runs, f"one two {again}")
    assert kept == ["one", "two"] and why in sentence
    assert sorted_out(runs, f"one {again}")[1] == []


def test_between_equals_the_study_decides_then_the_mri_then_the_order(runs):
    assert sorted_out(runs, "bea two", settled="one")[0] == ["two"]
    assert sorted_out(runs, "bea one", mri=Header(Identity("Ada", "Mueller")))[0] == ["one"]
    with pytest.warns(api.WorkbenchWarning, match="named first"):
        assert sorted_out(runs, "bea one")[0] == ["bea"]


def test_without_a_sound_run_no_study_is_left(runs, tmp_path):
    cut, text = tmp_path / "cut_raw.fif", tmp_path / "notes_raw.fif"
    cut.write_bytes(runs["one"].path.read_bytes()[:-400_000])
    text.write_text("no recording")
    content = bytearray(runs["one"].path.read_bytes())
    at = outline(runs["one"].path).buffers[3][0]
    content[at : at + 2000] = np.random.default_rng(0).bytes(2000)
    (junk := tmp_path / "junk_raw.fif").write_bytes(content)
    with pytest.raises(api.InputError, match=r"junk_raw.fif: It is damaged: between 0 and 8 s"):
        api.work_up([junk], tmp_path / "a.study")
    with pytest.raises(
        api.InputError, match=r"cut_raw.fif: .*cut short.*notes_raw.fif: .*gone.fif"
    ):
        api.work_up([cut, text, tmp_path / "gone.fif"], tmp_path / "a.study")
    assert not (tmp_path / "a.study").exists()
