"""Conditions from annotations, CTF markers, second ports and BIDS trial types."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import batches, simulate, systems
from tests.support.commands import events, info, refusal, run
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
MARKS = [(1, "tone"), (2, "tone"), (3, "tone"), (4.5, "BAD_move"), (5.5, "EDGE boundary")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(marks=(), **ports):
    """Six seconds at 500 Hz, whose ports have the code 4 at the given seconds."""
    samples = np.zeros((2 + len(ports), 3000))
    samples[:2] = np.random.default_rng(0).normal(size=(2, 3000)) * 1e-6
    for line, times in zip(samples[2:], ports.values(), strict=True):
        for time in times:
            line[round(time * 500) :][:10] = 4
    kinds = ["eeg"] * 2 + ["stim"] * len(ports)
    raw = simulate.plain_raw(samples, kinds, names=["A", "B", *ports], first_samp=70)
    raw.set_annotations(mne.Annotations([m[0] for m in marks], 0, [m[1] for m in marks]))
    return simulate.saved(raw, Path("x_raw.fif"))


def trials(path, *event, **options):
    return {each.name: each.trials for each in api.average(path, event, **options).conditions}


def listed(*kinds):
    rows = "".join(f"{k + 1}\t0\t{kinds[k % 2]}\n".replace(" ", "\t") for k in range(4))
    (path := Path("x_events.tsv")).write_text("onset\tduration\ttrial_type\tvalue\n" + rows)
    return path


@pytest.mark.parametrize("ports", [{}, {"STI101": []}], ids=["no port", "silent port"])
def test_annotations_are_the_conditions_where_no_trigger_is(ports):
    run("average", path := saved(MARKS, **ports), "-o a-ave.fif")
    assert info("a-ave.fif")["conditions"] == {"tone": 3}
    assert events("events", path)[0] == [(500, 1), (1000, 1), (1500, 1)]


def test_bad_spans_and_edges_alone_are_no_conditions():
    assert "no trigger channel" in refusal("average", saved(MARKS[3:]), "-o a-ave.fif")


def test_annotations_can_be_asked_for_beside_triggers():
    path = saved([*MARKS, (3.5, "a=b, c")], STI101=[0.9, 3.8])
    assert trials(path) == {"4": 2}
    assert trials(path, "tone", "4", "a=b, c") == {"tone": 3, "4": 2, "a=b, c": 1}
    assert trials(path, "Cued=tone after 4 within 150", "All=tone,4") == {"Cued": 1, "All": 5}
    assert trials(path, events=api.annotation_events(path)) == {"a=b, c": 1, "tone": 3}
    with pytest.raises(api.InputError, match=r"'BAD_move' is not understood.*tone"):
        trials(path, "BAD_move")


def test_a_recipe_takes_annotations(tmp_path):
    text = '[steps.average]\nstep = "average"\nrecording = "recording"\nevent = ["tone"]\n'
    recipe = api.read_recipe(batches.recipe(tmp_path, text))
    with api.Study.create(tmp_path / "study") as study:
        case = api.Case("one", saved(MARKS, STI101=[0.9]).absolute())
        [evoked] = study.result(api.apply_recipe(recipe, study, case)["average"]).conditions
    assert (evoked.name, evoked.trials) == ("tone", 3)


def test_ctf_markers_are_conditions(data):
    shutil.copytree(data / systems.FILES["CTF"], "a.ds", copy_function=shutil.copyfile)
    Path("a.ds").chmod(0o755)
    row = api.read("a.ds").sensors.index("STIM")
    stored = np.memmap(next(Path("a.ds").glob("*.meg4")), ">i4", offset=8, shape=(2, 181, 313))
    stored[:, row] = 0
    stored.flush()
    Path("a.ds/ClassFile.cls").unlink()
    with next(Path("a.ds").glob("*.res4")).open("r+b") as header:
        header.seek(776)
        header.write(bytes(2))  # Not an average.
    rows = "".join(f"+0 +{time}\n" for time in (0.02, 0.06, 0.1))
    Path("a.ds/MarkerFile.mrk").write_text(f"NAME:\ntone\nLIST OF SAMPLES:\nTRIAL TIME\n{rows}")
    assert trials(Path("a.ds"), window=(-10, 30), reject=False) == {"tone": 3}


def test_equal_codes_of_two_ports_are_two_conditions():
    path = saved(STI101=[1, 2, 3], STI102=[1.5, 2.5])
    assert trials(path) == {"4": 3, "STI102:4": 2}
    assert trials(path, "4") == {"4": 3}
    assert trials(path, "Press=STI102:4") == {"Press": 2}


@pytest.mark.parametrize(
    ("kinds", "names"),
    [
        (("standard 0", "deviant 1"), {"standard", "deviant"}),
        (("tone 1", "response n/a"), {"tone", "response"}),
        (("famous 5", "unfamiliar 5"), {"famous", "unfamiliar"}),
        (("tone 1", "n/a 2"), {"tone", "2"}),
        (("tone 1", "n/a 1"), {"tone", "1"}),
        (("n/a 0", "n/a 1"), {"0", "1"}),
        (("tone 1", "word left"), {"tone", "word"}),
        (("n/a 7", "n/a left"), {"7", "left"}),
        (("dim 0.25", "bright 1"), {"dim", "bright"}),
        (("good n/a", "bad n/a"), {"good", "bad"}),
    ],
)
def test_trial_types_are_the_conditions(kinds, names):
    recording = api.read(saved(STI101=[]))
    first = api.import_events(recording, listed(*kinds))
    assert trials(recording, events=first) == dict.fromkeys(names, 2)
    for name in "copy.tsv", "copy.csv", "copy.eve", "copy-eve.fif":
        api.write(first, Path(name))
        copy = api.import_events(recording, Path(name))
        assert copy.codes.tolist() == first.codes.tolist()
        assert "eve" in name or copy.names == first.names


def test_a_tables_own_values_still_pick_their_rows():
    path = saved(STI101=[])
    assert trials(path, "0", events=listed("standard 0", "deviant 1")) == {"standard": 2}
    shared = listed("famous 5", "unfamiliar 5")
    assert trials(path, "5", "famous", events=shared) == {"5": 4, "famous": 2}


def test_a_shared_name_pools_unless_the_codes_are_asked_for():
    path, table = saved(STI101=[]), listed("press 21", "press 22")
    assert trials(path, events=table) == trials(path, "press", events=table) == {"press": 4}
    run("average", path, "--events", table, "--event 21 22 -o a-ave.fif")
    assert info("a-ave.fif")["conditions"] == {"press (21)": 2, "press (22)": 2}
