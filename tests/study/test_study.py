import numpy as np
import pytest

from workbench import api


def stale(study):
    return [item.step for item in study.graph if study.is_stale(item)]


@pytest.fixture
def runs(monkeypatch):
    """The names of the steps whose functions really ran."""
    names = []
    for step in (api.average, api.fit_dipole):

        def counted(step=step, function=step.function, **arguments):
            names.append(step.name)
            return function(**arguments)

        monkeypatch.setattr(step, "function", counted)
    return names


def test_a_study_gives_what_plain_calls_give(study, items):
    plain = api.fit_dipole(api.average(items.path, "1,2", (-90, 200)), 100)
    np.testing.assert_array_equal(study.result(items.dipole).position, plain.position)


def test_undo_and_redo_move_references(study, items, runs):
    study.revise(items.dipole, time=120)
    study.undo()
    assert study.result(items.dipole).time == pytest.approx(0.1)
    while study.undo():
        pass
    assert len(study.graph) == 0
    while study.redo():
        pass
    assert study.result(items.dipole).time == pytest.approx(0.12)
    assert runs == ["fit-dipole"]


def test_a_new_change_ends_redo_and_reuses_no_number(study, items):
    study.undo()
    other = study.run(api.fit_dipole, items.averages, 110)
    assert study.redo() is None
    assert other.number != items.dipole.number
    with pytest.raises(api.StudyError, match="no longer in the study"):
        study.result(items.dipole)


def test_a_changed_input_marks_stale_and_deletes_nothing(study, items):
    before = study.result(items.dipole)
    study.revise(items.events, mask=1)
    assert stale(study) == ["average", "fit-dipole"]
    assert study.result(items.dipole) is before
    study.recompute(items.dipole)
    assert stale(study) == []
    assert study.result(items.averages).condition().trials == 10
    study.undo()
    assert stale(study) == ["average", "fit-dipole"]
    study.undo()
    assert stale(study) == []


def test_equal_work_is_done_once_until_the_version_rises(study, items, runs, monkeypatch):
    assert study.run(api.fit_dipole, items.averages, "100.0", noise="auto", channels=[]).key == (
        items.dipole.key
    )
    assert runs == []
    monkeypatch.setattr(api.fit_dipole, "version", api.fit_dipole.version + 1)
    study.run(api.fit_dipole, items.averages, 100)
    assert runs == ["fit-dipole"]


def test_adjustments_form_one_chain(study, items):
    study.adjust(items.recording, api.mark_bad, bad="MEG0113")
    study.adjust(items.recording, api.filter_recording, lowpass=40)
    study.adjust(items.recording, api.mark_bad, bad="MEG0112")
    study.adjust(items.recording, api.filter_recording, highpass=2)
    chain = study.graph.chain(items.recording)
    assert [item.step for item in chain] == ["read", "mark-bad", "filter"]
    assert stale(study) == ["average", "fit-dipole"]  # Not the events.
    study.recompute()
    sensors = study.result(items.averages).sensors
    assert (sensors.bads, sensors.band) == (sensors.names_of([sensors.index("MEG0112")]), (2, 40))
    assert len(study.result(items.dipole).channels) == 305

    study.remove(chain[1])
    assert study.result(chain[2]).sensors.bads == ()
    assert stale(study) == ["average", "fit-dipole"]


def test_removing_takes_the_dependants_and_can_be_undone(study, items):
    study.remove(items.averages)
    assert [item.step for item in study.graph] == ["read", "events"]
    study.undo()
    assert study.graph[items.dipole] == items.dipole


def test_a_users_label_outlasts_a_revision(study, items):
    assert "120 ms" in study.revise(items.dipole, time=120).label
    study.rename(items.dipole, "N100m <b>")
    assert study.revise(items.dipole, time=100).label == "N100m <b>"


def test_a_failed_edit_keeps_none_of_its_changes(study, items):
    heard, before = [], list(study.graph)
    study.listeners.append(lambda: heard.append(len(study.graph)))
    with pytest.raises(api.InputError), study.edit("Two fits") as edit:
        edit.run(api.fit_dipole, items.averages, 110)
        edit.run(api.fit_dipole, items.averages, 9000)
    assert (list(study.graph), heard) == (before, [])
    study.undo()
    assert heard == [3]


def test_a_cycle_is_refused(study, items):
    adjusted = study.adjust(items.recording, api.filter_recording, lowpass=40)
    with pytest.raises(api.StudyError, match="cannot be an input"):
        study.revise(adjusted, recording=adjusted)


def test_warnings_stay_with_their_result(study, items):
    few = {"channels": "MEG0[12]1*, MEG013*, MEG014*"}
    first, cached = (study.run(api.fit_dipole, items.averages, 100, **few) for _ in range(2))
    assert "Only 12 channels" in first.warnings[0]
    assert cached.warnings == first.warnings


def test_adjustments_take_their_places_and_a_step_sees_only_earlier_ones(study, items, monkeypatch):
    monkeypatch.setattr(api.suggest_bads, "unadjusted_input", False)
    monkeypatch.setattr(api.suggest_bads, "place", api.Place.ANNOTATIONS)
    filtered = study.adjust(items.recording, api.filter_recording, lowpass=40)
    watcher = study.run(api.suggest_bads, filtered)
    assert watcher.sources == (items.recording.number,)
    study.adjust(items.recording, api.annotate, add=["0 10 note"])
    study.adjust(items.recording, api.filter_recording, lowpass=30)
    assert not study.is_stale(watcher)
    study.adjust(items.recording, api.mark_bad, bad="MEG0113")
    chain = study.graph.chain(items.recording)
    assert [each.step for each in chain] == ["read", "mark-bad", "annotate", "filter"]
    assert study.is_stale(watcher) and not any(map(study.is_stale, chain))
    last = study.result(chain[-1])
    assert last.sensors.bads and last.annotations and last.filters[0].lowpass == 30
    assert study.graph[items.averages].sources[0] == chain[-1].number
