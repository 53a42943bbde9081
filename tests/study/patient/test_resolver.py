"""What a study supplies to a step, and what it refuses. The runs are simulated."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.commands import refusal, run
from tests.support.patients import ONSETS, PLACES, SFREQ, SPHERE, averaged, coregistered, run_file
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
PEAKS = ((ONSETS[:4] + 25) / SFREQ * 1e3).tolist()


@pytest.fixture
def visit(study, clinic):
    first, second = (study.run(api.read, each) for each in clinic.runs)
    placed = coregistered(study, first, clinic)
    return SimpleNamespace(
        first=first, second=second, placed=placed, averages=averaged(study, second)
    )


def stale(study):
    return {each.number for each in study.graph if study.is_stale(each)}


def test_a_fit_takes_the_visits_coregistration_and_follows_it(study, clinic, visit):
    fit = study.run(api.fit_dipole, visit.averages, 100)
    assert fit.inputs["trans"] == (visit.placed.number,)
    assert "patient's skull" in study.result(fit).head_model
    pinned = study.run(api.dipole_table, fit, trans=visit.placed)
    in_a_sphere = study.run(api.fit_dipole, visit.averages, 100, sphere=SPHERE)
    own = study.run(api.dipole_table, in_a_sphere, trans=visit.placed)
    assert "trans" not in in_a_sphere.inputs

    moved = coregistered(study, visit.second, clinic, (6, 0, 0))
    assert study.context(visit.first).coregistration == moved
    assert stale(study) == {fit.number, pinned.number}
    study.use(visit.placed)
    assert (
        not stale(study) and study.context(in_a_sphere).coregistration.number == visit.placed.number
    )
    run("patient", study.folder)
    study.use(moved)
    assert stale(study) == {fit.number, pinned.number, own.number}
    study.undo()
    assert (
        not stale(study)
        and study.context(visit.second).coregistration.number == visit.placed.number
    )


def test_the_template_does_not_displace_the_patients_mri(study, visit):
    template = study.run(api.coregister, visit.first, study.run(api.template_anatomy, visit.first))
    assert study.context(visit.averages).coregistration == visit.placed
    study.use(template)
    assert study.context(visit.averages).placing.anatomy.is_template


def test_another_visit_gets_nothing_of_this_one(study, clinic, visit):
    model = study.run(api.head_model, visit.first, "points-sphere")
    assert study.run(api.fit_dipole, visit.averages, 100).inputs["head"] == (model.number,)
    later = averaged(study, study.run(api.read, clinic.later))
    assert study.run(api.fit_dipole, later, 100, sphere=SPHERE).inputs.keys() == {"data"}
    assert study.context(later).coregistration is study.context(later).head_model is None
    for given in ({"trans": visit.placed}, {"head": model}):
        with pytest.raises(
            api.InputError, match=r"run1_raw.fif, not to later_raw.fif, which has other"
        ):
            study.run(api.fit_dipole, later, 100, **given)


def test_what_was_supplied_suits_a_revision(study, clinic, visit):
    model = study.run(api.head_model, visit.first, "points-sphere")
    fit = study.run(api.fit_dipole, visit.averages, 100)
    study.run(api.head_model, visit.first, "skull-sphere")
    assert study.revise(fit, time=104).inputs["head"] == (model.number,)
    later = averaged(study, study.run(api.read, clinic.later))
    own = coregistered(study, later, clinic)
    assert study.revise(fit, data=later).inputs == {"data": (later.number,), "trans": (own.number,)}
    assert study.revise(fit, sphere=SPHERE).inputs == {"data": (later.number,)}


def test_what_was_supplied_follows_an_average_to_another_visit(study, clinic, visit):
    fit = study.run(api.fit_dipole, visit.averages, 100)
    pinned = study.run(api.fit_dipole, visit.averages, 100, sphere=SPHERE, trans=visit.placed)
    later = study.run(api.read, clinic.later)
    own = coregistered(study, later, clinic)
    study.revise(visit.averages, recording=later)
    study.recompute(fit)
    assert study.graph[fit].inputs["trans"] == (own.number,)
    with pytest.raises(api.InputError, match="other digitised points"):
        study.recompute(pinned)


def test_removing_a_coregistration_spares_what_it_was_supplied_to(study, clinic, visit):
    newer = coregistered(study, visit.second, clinic, (1, 0, 0))
    fit = study.run(api.fit_dipole, visit.averages, 100)
    pinned = study.run(api.dipole_table, fit, trans=newer)
    study.remove(newer)
    assert study.graph[fit].inputs["trans"] == (visit.placed.number,) and study.is_stale(fit)
    assert not study.graph.get(pinned.number)
    study.remove(visit.placed)
    study.recompute()
    assert "emplate" in study.result(fit).head_model and not stale(study)


def test_stimuli_are_the_runs_own_with_their_edits_and_never_heartbeats(study, visit, tmp_path):
    events = study.run(api.find_events, visit.second)
    study.adjust(events, api.edit_events, edit=["shift 40"])
    beats = study.run(api.find_heartbeats, visit.second)
    api.write(study.result(beats), tmp_path / "beats.tsv")
    study.run(api.import_events, visit.second, tmp_path / "beats.tsv")
    theirs = study.run(api.find_events, visit.first, edit=["shift -20"])
    [evoked] = study.result(averaged(study, visit.second)).conditions
    assert evoked.epochs.onsets.tolist() == (ONSETS + 10).tolist()
    [evoked] = study.result(study.run(api.average, visit.second, events=None)).conditions
    assert evoked.epochs.onsets.tolist() == ONSETS.tolist()
    assert "events" not in study.run(api.spectrum, visit.second).inputs
    with pytest.raises(api.InputError, match=r"belongs to run1_raw.fif, not to run2_raw.fif"):
        study.run(api.average, visit.second, events=theirs)


def test_spikes_are_fitted_in_their_own_run_alone(study, visit):
    spikes = study.run(api.mark_spikes, visit.first, PEAKS, accepted=True)
    with pytest.raises(api.InputError, match="needs spikes"):
        study.run(api.fit_spikes, visit.second)
    with pytest.raises(api.InputError, match=r"belongs to run1_raw.fif, not to run2_raw.fif"):
        study.run(api.fit_spikes, visit.second, spikes)
    fit = study.run(api.fit_spikes, visit.first, sphere=SPHERE, noise="fixed")
    assert np.linalg.norm(study.result(fit).position - PLACES[0], axis=1).max() < 0.005
    with pytest.raises(api.InputError, match=r"belongs to run1_raw.fif"):
        study.revise(fit, recording=visit.second, spikes=spikes)


def test_without_a_study_events_and_spikes_know_their_recording(clinic, tmp_path):
    first, second = map(api.read, clinic.runs)
    events = api.find_events(api.filter_recording(first, 1, 40))
    with pytest.raises(api.InputError, match="events belong to another recording"):
        api.average(second, events=events)
    for name, copy in [
        ("a", api.sss(first)),
        ("b", api.filter_recording(first, lowpass=20)),
        ("c", first),
    ]:
        api.write(copy, path := tmp_path / f"{name}_raw.fif")
        for each in (copy, path):
            assert api.average(each, events=events, reject=False).conditions[0].trials > 10
    run(
        "mark-spikes",
        clinic.runs[0],
        "--accepted --times",
        PEAKS,
        "-o",
        table := tmp_path / "a.tsv",
    )
    for line in (["fit-spikes", "--spikes"], ["import-spikes", "--path"]):
        assert "belong to another recording" in refusal(line[0], clinic.runs[1], line[1], table)
    run("fit-spikes", tmp_path / "c_raw.fif", "--spikes", table, "--sphere 0 0 40 --noise fixed")


def test_noise_is_shared_only_when_it_is_chosen_for_the_visit(study, clinic, visit):
    noise, options = (
        study.run(api.noise_covariance, averaged(study, visit.first)),
        {"sphere": SPHERE},
    )
    with pytest.raises(api.InputError, match="choose it for the visit first"):
        study.run(api.fit_dipole, visit.averages, 100, noise=noise, **options)
    assert "noise" not in study.run(api.fit_dipole, visit.averages, 100, **options).inputs
    study.use(noise)
    assert study.run(api.fit_dipole, visit.averages, 100, **options).inputs["noise"] == (
        noise.number,
    )
    later = averaged(study, study.run(api.read, clinic.later))
    with pytest.raises(api.InputError, match=r"not to later_raw.fif"):
        study.run(api.fit_dipole, later, 100, noise=noise, **options)
    with pytest.raises(api.InputError, match="another visit's trials"):
        api.fit_dipole(study.result(later), 100, noise=study.result(noise), **options)


def test_an_image_gets_its_forward_model_and_a_chosen_empty_room(study, data, visit, tmp_path):
    room = study.run(api.read, run_file(data, tmp_path / "empty_room_raw.fif", 7, None, 3))
    forward = study.run(api.forward, visit.first, kind="volume", spacing=20, sphere=SPHERE)
    evoked = study.run(api.image, visit.averages)
    assert evoked.inputs["forward"] == (forward.number,) and "noise" not in evoked.inputs
    assert study.context(evoked).empty_room == room
    study.use(room)
    assert "noise" not in study.run(api.fit_dipole, visit.averages, 100, sphere=SPHERE).inputs
    assert "study.use(recording_" in api.script_text(study)
    filtered = study.adjust(visit.second, api.filter_recording, highpass=2, lowpass=40)
    first, again = (study.run(api.image, filtered, span=(0, end)) for end in (500, 600))
    noise = study.graph[first.inputs["noise"][0]]
    assert noise.sources == (room.number,) and again.inputs["noise"] == (noise.number,)
    assert (noise.parameters["highpass"], noise.parameters["lowpass"]) == (2, 40)
    study.adjust(visit.second, api.filter_recording, highpass=10)
    study.recompute(first)
    assert study.graph[study.graph[first].inputs["noise"][0]].parameters["highpass"] == 10


def _as_replayed(study):
    return [(each.step, each.inputs, each.key, each.chosen) for each in study.graph]


def test_exports_repeat_what_was_supplied_and_what_was_not(study, clinic, visit, tmp_path):
    study.run(api.find_events, visit.second, edit=["shift 40"])
    plain = study.run(api.average, visit.second, window=(-100, 200), events=None)
    coregistered(study, visit.second, clinic, (6, 0, 0))
    study.use(visit.placed)
    fit = study.run(api.fit_dipole, plain, 100, sphere=SPHERE)
    study.run(api.dipole_table, fit, trans=None)
    study.run(api.dipole_table, fit)
    (script := tmp_path / "again.py").write_text(api.script_text(study), encoding="utf-8")
    recipe = api.parse_recipe(api.recipe_text(study))
    with api.Study.create(tmp_path / "a") as scripted, api.Study.create(tmp_path / "b") as cooked:
        runpy.run_path(str(script))["analyse"](scripted)
        for _ in range(2):
            api.apply_recipe(recipe, cooked, clinic.runs[1])
        assert _as_replayed(scripted) == _as_replayed(cooked) == _as_replayed(study)


def test_a_recipe_gets_what_the_study_supplies(study, clinic):
    recipe = api.parse_recipe(
        "format = 1\n"
        '[steps.events]\nstep = "events"\nrecording = "recording"\nedit = ["shift 40"]\n'
        '[steps.average]\nstep = "average"\nrecording = "recording"\nwindow = [-100, 200]\n'
    )
    for _ in range(2):
        items = api.apply_recipe(recipe, study, clinic.runs[0])
        assert items["average"].inputs["events"] == (items["events"].number,)
        assert len(study.graph) == 3
