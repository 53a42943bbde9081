"""A message has a rank, which it keeps wherever it goes, and stands where it applies."""

import json
import warnings
from dataclasses import replace

import pytest

from workbench import api
from workbench.batch.summary.page import write_summary
from workbench.core.data.losses import tell_loss, tell_lost_channels
from workbench.core.messages import Note, once_for_each_head, prefixed, rank_of, restored, stored
from workbench.io.anatomy.template import CAVEAT
from workbench.study.graph import Graph, Item
from workbench.study.messages import SHIELDED, bearing_on, first_told
from workbench.study.storage import store


def ranks(messages):
    return [rank_of(each) for each in messages]


def test_a_plain_call_can_silence_its_notes_alone():
    with pytest.warns(api.WorkbenchWarning) as caught:
        api.note("Done so.")
    assert caught[0].category is api.WorkbenchNote and caught[0].filename == __file__
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", api.WorkbenchNote)
        api.note("Done so.")
        api.warn("In doubt.")
    assert [str(each.message) for each in caught] == ["In doubt."]


def test_a_note_that_is_passed_on_stays_one_unless_it_is_also_a_warning():
    with api.collecting_warnings() as told:
        api.warn(prefixed("Run 1: ", api.Note("a")))
        for tell in (api.note, api.warn, api.note):
            tell("b")
    assert told == ["Run 1: a", "b"] and ranks(told) == ["note", "warning"]
    assert ranks(restored(json.loads(json.dumps(stored(told))))) == ["note", "warning"]


def test_a_loss_is_ranked_by_its_size(simulated_raw):
    sensors = api.read(simulated_raw).sensors
    magnetometers = sensors.names_of(sensors.of_kind("mag"))
    with api.collecting_warnings() as told:
        tell_loss("4 strays", 4, 140)
        tell_loss("40 strays", 40, 140)
        tell_lost_channels("5 of 102", sensors, magnetometers[:5])
        tell_lost_channels("6 of 102", sensors, magnetometers[:6])
    assert ranks(told) == ["note", "warning"] * 2


@pytest.mark.parametrize(
    ("text", "rank"),
    [
        (f"{CAVEAT} It is scaled by 0.94 to 163 of 163 digitised points.", "note"),
        ("The MRI shows the brain only: skull and scalp are estimates.", "warning"),
        ("Left out as strays, far from the scalp: 4 of 140 points.", "note"),
        ("Left out as strays, far from the scalp: 30 of 140 points.", "warning"),
        ("Run 2: Found to be bad, and so rebuilt by SSS: MEG 1043.", "note"),
        ("Found to be bad, and so rebuilt by SSS: a, b, c, d, e, f, g, h and 30 more.", "warning"),
        ("Only 9 channels were fitted; use at least 20.", "warning"),
    ],
)
def test_a_message_that_was_saved_without_a_rank_gets_one(text, rank):
    assert restored([text]) == (text,) and ranks(restored([text])) == [rank]
    assert ranks(restored(stored([text]))) == ["warning"], "a saved rank is never guessed anew"


@pytest.mark.parametrize("has_ranks", [True, False])
def test_a_study_opens_with_its_messages(tmp_path, data, monkeypatch, has_ranks):
    if not has_ranks:
        monkeypatch.setattr(store, "stored", list)
    with api.Study.create(tmp_path / "a.study") as study:
        averages = study.run(api.read, data / "vectorview" / "test-ave.fif.gz")
        given = {"condition": "Left visual", "baseline": (-200, 0), "sphere": (0, 0, 40)}
        given["channels"] = ["MEG 2443", *study.result(averages).sensors.names[270:282]]
        fit = study.run(api.fit_dipole, averages, time=90, **given)
    assert any("MEG 2443" in each for each in fit.notes) and fit.doubts
    with api.Study.open(study.folder) as study:
        with study.edit("Again") as edit:
            again = edit.run(api.fit_dipole, averages, time=90, **given)
        for item in (study.graph[fit], again):
            assert (item.notes, item.doubts) == (fit.notes, fit.doubts)


def graph_of(*rows):
    blank = Item(0, "", "", 1, {}, {}, (), "", "table", False, (), "", "")
    items = (
        replace(blank, number=n, label=step, step=step, inputs={"x": inputs}, warnings=messages)
        for n, (step, inputs, messages) in enumerate(rows, 1)
    )
    return Graph({each.number: replace(each, adjusts=each.step == "sss") for each in items})


def test_a_result_inherits_warnings_but_no_notes():
    head, strays = api.Note(CAVEAT), api.Note("4 strays")
    graph = graph_of(
        ("read", (), ("Coils loose",)),
        ("coregister", (1,), (strays, head, "Far off")),
        ("fit", (1, 2), (api.Note("One channel left out"), head, "Outside")),
    )
    assert bearing_on(graph, [graph[3]], ["Far off"]) == (
        "Outside",
        "From “coregister”: Far off",
        "From “read”: Coils loose",
        "One channel left out",
        head,
    )
    assert first_told(graph, graph[2]) == ("Far off", strays, head)
    assert first_told(graph, graph[3]) == ("Outside", "One channel left out")


def test_the_call_for_sss_goes_only_where_sss_has_run():
    graph = graph_of(
        ("read", (), (SHIELDED,)),
        ("sss", (1,), ()),
        ("fit", (2,), ()),
        ("read", (), (SHIELDED,)),
        ("fit", (2, 4), ()),
    )
    assert first_told(graph, graph[1]) == bearing_on(graph, [graph[3]]) == ()
    assert first_told(graph, graph[4]) == (SHIELDED,)
    assert bearing_on(graph, [graph[5]]) == (f"From “read”: {SHIELDED}",)


def test_a_batchs_summary_counts_only_the_warnings(tmp_path):
    told = api.Note("Done <so>."), "In doubt."
    outcome = api.Outcome(api.Case("a", tmp_path / "a.fif"), "failed", tmp_path / "a", "No.", told)
    page = write_summary([outcome], tmp_path).read_text(encoding="utf-8")
    assert "Warning: In doubt." in page and "Note: Done &lt;so&gt;." in page
    lines = (tmp_path / "summary.csv").read_text(encoding="utf-8-sig").splitlines()
    row = dict(zip(*(line.split(",") for line in lines), strict=True))
    assert (row["warnings"], row["notes"]) == ("In doubt.", "Done <so>.")


def test_a_batch_tells_once_whose_head_was_used():
    short, full = Note("Head: 1: Template head."), Note("Fit: Template head. Scaled by 1.02.")
    others = [Note("Trigger bits rose."), "Template head, too far off."]
    assert once_for_each_head([short, *others, full]) == [*others, full]
