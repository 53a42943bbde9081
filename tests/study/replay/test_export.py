"""A study gives the same numbers as a script and as a recipe."""

import ast
import pickle
import shutil
import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support import cohort
from tests.support.replay import AWKWARD, assert_replayed, assert_replays_in_new_processes
from workbench import api
from workbench.cli import main
from workbench.demo import build_demo

WINDOW = (-100, 200)


def analysed(study, path):
    recording = study.rename(study.run(api.read, path), "Patient " + AWKWARD)
    events = study.run(api.find_events, recording, edit=["name 1 " + AWKWARD.strip()])
    averages = study.run(api.average, recording, "1", WINDOW, events=events, exclude=[400])
    study.adjust(recording, api.filter_recording, lowpass=40)
    study.adjust(recording, api.mark_bad, bad=[cohort.bad_channel(1)])
    study.recompute()
    noise = study.run(api.noise_covariance, averages)
    fit = study.run(api.fit_dipole, averages, 100, noise=noise, sphere=(0.1, -0.0, 41 + 1 / 3))
    study.adjust(study.rename(fit, AWKWARD), api.review_dipoles, edit=["accept 1"])
    study.run(api.report_notes, AWKWARD)
    return fit


def as_script(study, into, item=None):
    names = {"__name__": "analysis"}
    exec(api.script_text(study, item), names)
    names["analyse"](into)


@pytest.fixture(params=["script", "recipe"])
def replay(request, other, subjects):
    def run(study, item=None, recording=subjects[0]):
        if request.param == "script":
            as_script(study, other, item)
        else:
            api.apply_recipe(api.parse_recipe(api.recipe_text(study, item)), other, recording)
        return other

    return run


@pytest.mark.slow
def test_new_processes_give_the_same_numbers_and_labels(study, subjects, tmp_path):
    analysed(study, subjects[0])
    assert_replays_in_new_processes(study, subjects[0], tmp_path)


@pytest.mark.slow
def test_the_whole_demo_replays(tmp_path):
    folder, _ = build_demo(tmp_path / "demo")
    with api.Study.open(folder) as study:
        assert len(study.graph) > 40
        assert_replays_in_new_processes(study, folder / "simulated_patient_raw.fif", tmp_path)


def test_one_result_brings_only_its_ancestry(study, subjects, replay):
    fit = analysed(study, subjects[0])
    keys = {each.key for each in study.graph.ancestry(fit)}
    assert {each.key for each in replay(study, fit.number).graph} == keys
    assert len(keys) == len(study.graph) - 2


def test_stale_items_replay_as_recomputed(study, subjects, replay, told):
    recording = study.run(api.read, subjects[0])
    averages = study.run(api.average, recording, "1", WINDOW, reject=False)
    study.adjust(recording, api.filter_recording, lowpass=20)
    again = replay(study)
    assert any("Stale" in each and averages.label in each for each in told)
    study.recompute()
    assert_replayed(study, again)


def test_several_recordings_and_a_plugin(study, subjects, room, replay):
    noise = study.run(api.noise_covariance, room)
    averages = study.run(api.average, subjects[0], "1", WINDOW, reject=False)
    study.run(api.fit_dipole, averages, 100, noise=noise)
    study.run("trial-waveforms", averages, channels=["MEG 0242"], window=WINDOW, baseline=None)
    files = tomllib.loads(api.recipe_text(study))["patient"]["files"]
    assert files == {"recording": str(subjects[0]), "recording_2": str(room)}
    assert_replayed(study, replay(study))


def test_the_reports_choices_follow_their_items(study, subjects, replay):
    study.remove(study.run(api.read, subjects[1]))
    notes = study.run(api.report_notes, "Text")
    events = study.run(api.find_events, subjects[0])
    study.revise(notes, leave_out=[events.number])
    again = replay(study)
    [number] = again.result(again.graph.holding(api.ReportNotes)[0]).leave_out
    assert again.graph[number].step == "events"
    assert number != events.number


def test_a_moved_copy_is_the_same_patient(study, other, subjects, tmp_path, told):
    analysed(study, subjects[0])
    recipe = pickle.loads(pickle.dumps(api.parse_recipe(api.recipe_text(study))))
    copy = shutil.copy(subjects[0], tmp_path / "copy_raw.fif")
    assert api.questions(recipe, copy) == []
    items = api.apply_recipe(recipe, other, copy)
    assert other.result(items["review_dipoles"]).review(0).verdict == "accepted"
    assert not told


def test_without_its_last_tables_a_recipe_holds_nothing_of_the_patient(study, subjects):
    analysed(study, subjects[0])
    shared = api.recipe_text(study).partition("[patient.")[0]
    for private in [subjects[0].name, "Patient ", cohort.bad_channel(1), "accept", "41.3", "400"]:
        assert private not in shared
    assert len(api.parse_recipe(shared).steps) == len(study.graph)


@settings(
    max_examples=20,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.text(min_size=1))
def test_any_text_stays_text(study, text):
    item = study.rename(study.run(api.report_notes, text), text)
    recipe = api.parse_recipe(api.recipe_text(study, item))
    assert recipe.steps[0].label == recipe.patient.decisions["report_notes"]["text"] == text
    nodes = ast.walk(ast.parse(api.script_text(study, item)))
    assert sum(isinstance(each, ast.Constant) and each.value == text for each in nodes) >= 2


def test_commands(study, subjects, tmp_path, capsys):
    fit, folder = analysed(study, subjects[0]), str(study.folder)
    recipe, script = tmp_path / "a.toml", tmp_path / "a.py"
    assert main(["script", folder, "-o", str(script)]) == 0
    assert script.read_text(encoding="utf-8") == api.script_text(study)
    assert main(["recipe", folder, "--result", str(fit.number), "-o", str(recipe)]) == 0
    assert recipe.read_text(encoding="utf-8") == api.recipe_text(study, fit)
    assert main(["check-recipe", str(recipe), str(subjects[1])]) == 0
    assert "'bad' is found anew" in capsys.readouterr().out
    for words, cause in [
        (["recipe", folder, "-o", str(recipe)], "exists already"),
        (["recipe", folder, "-o", str(script), "--overwrite"], "should end in .toml"),
        (["script", folder, "--result", "99"], "no result 99"),
        (["check-recipe", str(script)], "not valid TOML"),
        (["check-recipe", str(recipe), str(tmp_path / "none.fif")], "does not exist"),
    ]:
        assert main(words) == 2
        error = capsys.readouterr().err
        assert cause in error
        assert error.count("\n") == 1


def test_an_empty_study_is_refused(study):
    with pytest.raises(api.StudyError, match="nothing to export"):
        api.script_text(study)
