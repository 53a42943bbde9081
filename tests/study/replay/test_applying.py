"""A recipe on another recording: nothing personal is copied, and the caller is told."""

import shutil

import numpy as np
import pytest

from tests.support import cohort
from tests.support.replay import assert_same
from workbench import api, places
from workbench.core.feedback import reporting_to

WINDOW = (-100, 200)
AVERAGE = """
[steps.averages]
step = "average"
recording = "recording"
event = 1
window = [-100, 200]
"""


def recipe_of(study):
    return api.parse_recipe(api.recipe_text(study))


def case_of(path, **known):
    return api.Case("case", path, **known)


def example(name):
    return api.read_recipe(places.resource("recipes", f"{name}.toml"))


def assert_bads_are_its_own(result, subjects, number):
    bads = result.sensors.bads
    assert list(bads) == list(api.suggest_bads(subjects[number - 1]).column("channel"))
    assert [each for each in (1, 2, 3) if cohort.bad_channel(each) in bads] == [number]


@pytest.fixture
def recipe(study, subjects):
    recording = study.rename(study.run(api.read, subjects[0]), "First patient")
    recording = study.adjust(recording, api.mark_bad, bad=[cohort.bad_channel(1)])
    recording = study.adjust(recording, api.annotate, add=["1100 200 BAD"])
    events = study.run(api.find_events, recording, edit=["delete 2000 1", "name 1 Left"])
    averages = study.run(api.average, recording, "1", WINDOW, events=events, exclude=[400])
    fit = study.run(api.fit_dipole, averages, 100, sphere=(1, 2, 43))
    study.adjust(fit, api.review_dipoles, edit=["accept all"], criteria=["g >= 1"])
    study.run(api.report_notes, "Private", patient="First patient")
    return recipe_of(study)


def test_decisions_are_recomputed_or_left_undone(recipe, other, subjects, told):
    asked = api.questions(recipe, subjects[1])
    assert {(each.command, each.parameter): each.otherwise for each in asked} == {
        ("mark-bad", "bad"): "recomputed",
        ("annotate", "add"): "left undone",
        ("events", "edit"): "left undone",
        ("average", "exclude"): "left undone",
        ("fit-dipole", "sphere"): "left undone",
        ("review-dipoles", "edit"): "left unreviewed",
        ("review-dipoles", "criteria"): "left unreviewed",
        ("report-notes", "text"): "left undone",
        ("report-notes", "patient"): "left undone",
    }
    items = api.apply_recipe(recipe, other, subjects[1])
    assert told == [str(each) for each in asked]
    assert all(str(each) in items[each.step].warnings for each in asked)
    assert items["recording"].label == subjects[1].name
    [evoked] = other.result(items["average"]).conditions
    assert (evoked.name, evoked.trials) == ("Left", 9)
    assert_bads_are_its_own(evoked, subjects, 2)
    dipoles = other.result(items["review_dipoles"])
    assert np.linalg.norm(dipoles.position[0] - cohort.sources(2)[0]) < 0.003
    assert dipoles.review(0).verdict == ""
    assert_same(other.result(items["report_notes"]), api.ReportNotes())


def test_a_second_call_repeats_nothing_and_keeps_the_review(recipe, other, subjects, told):
    def cancel_late(fraction):
        if fraction > 0.6:
            raise api.CancelledError

    with pytest.raises(api.CancelledError), reporting_to(cancel_late):
        api.apply_recipe(recipe, other, subjects[1])
    early = list(other.graph)
    items = api.apply_recipe(recipe, other, subjects[1])
    assert 2 < len(early) < len(items)
    assert list(other.graph)[: len(early)] == early
    assert len(other.history) == len(recipe.steps)
    other.revise(items["review_dipoles"], edit=["accept 1"])
    history = other.history
    again = api.apply_recipe(recipe, other, subjects[1])
    assert other.history == history
    assert other.result(again["review_dipoles"]).review(0).verdict == "accepted"


def test_a_new_answer_replaces_the_mark_and_a_new_file_starts_afresh(
    recipe, other, subjects, tmp_path, told
):
    path = shutil.copy(subjects[1], tmp_path / "a_raw.fif")
    first = api.apply_recipe(recipe, other, path)
    bad = [cohort.bad_channel(2), "MEG 2643"]
    items = api.apply_recipe(recipe, other, case_of(path, decisions={"mark-bad": {"bad": bad}}))
    assert items["bad_channels"].number == first["bad_channels"].number
    assert other.result(items["average"]).sensors.bads == tuple(bad)
    shutil.copy(subjects[2], path)
    items = api.apply_recipe(recipe, other, path)
    assert_bads_are_its_own(other.result(items["average"]), subjects, 3)


def test_in_an_edit_it_is_one_undo(recipe, other, subjects, told):
    opened = other.run(api.read, subjects[1])
    with other.edit("Apply") as edit:
        assert api.apply_recipe(recipe, edit, subjects[1])["recording"] == opened
    other.undo()
    assert list(other.graph) == [opened]


def test_other_adjustments_of_the_open_recording_are_left_alone(recipe, other, subjects, told):
    filtered = other.adjust(other.run(api.read, subjects[1]), api.filter_recording, lowpass=30)
    items = api.apply_recipe(recipe, other, subjects[1])
    assert other.graph.chain(filtered)[1:] == [filtered]
    assert other.graph.chain(items["recording"])[-1] == items["annotate"]


def test_what_must_be_answered_stops_all_work(study, other, subjects, room, told):
    noise = study.run(api.noise_covariance, room)
    recording = study.adjust(study.run(api.read, subjects[0]), api.filter_recording, lowpass=40)
    study.run(api.fit_dipole, recording, 500, noise=noise)
    recipe = recipe_of(study)
    asked = [(e.role, e.parameter, e.required) for e in api.questions(recipe, subjects[1])]
    assert asked == [("recording_2", "path", True), (None, "time", True)]
    with pytest.raises(api.InputError, match=r"'recording_2' must be given.*'time' must be given"):
        api.apply_recipe(recipe, other, subjects[1])
    assert not other.history
    items = api.apply_recipe(recipe, other, subjects[1], skip_unanswered=True)
    assert list(items) == ["recording", "filtered"]
    assert sum("is left out" in each for each in items["recording"].warnings) == 3
    answers = {"files": {"recording_2": room}, "decisions": {"fit_dipole": {"time": 900}}}
    items = api.apply_recipe(recipe, other, case_of(subjects[1], **answers))
    assert other.result(items["fit_dipole"]).time == pytest.approx([0.9])
    assert not any("is left out" in each for each in items["recording"].warnings)


def test_decisions_on_a_second_file_stay_with_that_file(study, subjects):
    study.run(api.average, subjects[0], "1", WINDOW, reject=False)
    study.adjust(study.run(api.read, subjects[1]), api.annotate, add=["0 100 BAD"])
    recipe, replaced = recipe_of(study), case_of(subjects[0], files={"recording_2": subjects[2]})
    assert api.questions(recipe, subjects[0]) == []
    assert [each.step for each in api.questions(recipe, replaced)] == ["annotate"]


@pytest.mark.slow
def test_spikes_are_proposed_anew_and_never_accepted(study, other, subjects, told):
    recording = study.run(api.read, subjects[0])
    spikes = study.run(api.mark_spikes, recording, [1300, 2100], accepted=True)
    spikes = study.adjust(spikes, api.review_spikes, accept=[2900], accept_above=0)
    study.run(api.fit_spikes, recording, spikes, noise="fixed")
    items = api.apply_recipe(recipe_of(study), other, subjects[1])
    assert items["mark_spikes"].step == "find-spikes"
    assert items["review_spikes"].label.startswith("Review: 0 of")
    assert "fit_spikes" not in items
    assert any(
        "'fit_spikes' of the recipe is left out. It waits for your review" in each for each in told
    )


@pytest.mark.parametrize("finding", ["", 'events = "found"'])
def test_a_cases_bad_channels_and_events_need_no_step(other, subjects, tmp_path, finding):
    found = '[steps.found]\nstep = "events"\nrecording = "recording"\n' if finding else ""
    (events := tmp_path / "events.tsv").write_text("onset\tduration\tvalue\n1.2\t0\t1\n2\t0\t1\n")
    marks = {"mark-bad": {"bad": [cohort.bad_channel(2)]}, "coregister": {"lpa": [1, 2, 3]}}
    case = case_of(subjects[1], files={"events": events}, decisions=marks, warnings=("A doubt.",))
    items = api.apply_recipe(api.parse_recipe(found + AVERAGE + finding), other, case)
    [evoked] = other.result(items["averages"]).conditions
    assert evoked.epochs.onsets.tolist() == [300, 500]
    assert evoked.sensors.bads == (cohort.bad_channel(2),)
    assert "A doubt." in items["recording"].warnings


def test_a_cases_calibration_reaches_sss(other, subjects, tmp_path):
    (calibration := tmp_path / "sss_cal.dat").write_text("no calibration")
    case = case_of(subjects[1], files={"calibration": calibration})
    with pytest.raises(api.FileError, match=r"Step 'separated'.*sss_cal\.dat"):
        api.apply_recipe(example("spikes"), other, case)


@pytest.mark.parametrize(
    ("decisions", "cause"),
    [
        ({"mark_bad": {"bad": []}}, "Did you mean 'mark-bad'"),
        ({"averages": {"exlude": [1]}}, "Did you mean 'exclude'"),
        ({"averages": {"exclude": ["first"]}}, "takes a number"),
        ({"averages": {"recording": "a.fif"}}, "not a value to decide"),
    ],
)
def test_wrong_decisions_are_refused(subjects, decisions, cause):
    with pytest.raises(api.InputError, match=cause):
        api.questions(api.parse_recipe(AVERAGE), case_of(subjects[0], decisions=decisions))


def test_landmarks_of_an_mri_are_not_put_on_the_template(subjects):
    text = example("cohort").text.replace('anatomy = "head"', 'anatomy = "head"\npersonal = "lpa"')
    case = case_of(subjects[0], decisions={"coregister": {"lpa": [-80, 0, 0]}})
    assert "lpa" in [each.parameter for each in api.questions(api.parse_recipe(text), case)]


@pytest.mark.parametrize(
    ("name", "result"),
    [("dipoles", "dipole"), pytest.param("cohort", "dipoles", marks=pytest.mark.slow)],
)
def test_the_examples_find_the_simulated_source(other, subjects, name, result, told):
    dipoles = other.result(api.apply_recipe(example(name), other, subjects[2])[result])
    best = dipoles.position[dipoles.goodness.argmax()]
    assert np.linalg.norm(best - cohort.sources(3)[0]) < 0.003


def test_every_steps_bad_channels_and_places_are_personal():
    for plugin in api.plugins():
        plugin.load()
    places = [
        (step.name, each)
        for step in api.STEPS.values()
        for each in step.parameters.values()
        if each.name == "bad" or (each.spec.unit == "mm" and each.count != 1)
    ]
    assert len(places) > 40
    shared = [(name, each.name) for name, each in places if not each.spec.personal]
    assert shared == [("sss", "destination_point")]
