"""What a second run does with each study that it finds."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from tests.support import batches, cohort, plugins
from workbench import api
from workbench.batch.folder import BatchFolder
from workbench.batch.workers.task import Task, carry_out, methods_of
from workbench.study.storage.store import Store


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return cohort.write_files(tmp_path_factory.mktemp("cohort"), 2)


@pytest.fixture
def task(tmp_path, recordings):
    case = api.Case("a", shutil.copy(recordings[0], tmp_path / "a_raw.fif"))
    return Task(batches.DIPOLE, None, case, BatchFolder(tmp_path / "out"))


@pytest.fixture
def computed(monkeypatch):
    """The steps that really ran."""
    names, call = [], api.Step.__call__

    def noted(step, *positional, **keywords):
        names.append(step.name)
        return call(step, *positional, **keywords)

    monkeypatch.setattr(api.Step, "__call__", noted)
    return names


def _done(task):
    outcome = carry_out(task)
    assert (outcome.state, outcome.cause) == ("done", "")
    return outcome


def _content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_finished_work_is_not_repeated_for_a_comment(task, computed):
    first = _done(task)
    before = _content(first.study)
    computed.clear()
    again = _done(replace(task, recipe=f"# A remark\n{task.recipe}"))
    assert again == replace(first, reused=True) and not first.reused
    assert not computed and _content(first.study) == before


@pytest.mark.usefixtures("forgetting_plugins")
def test_a_worker_with_another_plugin_than_the_callers_does_nothing(task):
    source = '''
    @api.step("Probe")
    def probe(data: api.Averages) -> api.Averages:
        """Change nothing."""
        return data
    '''
    path, text = plugins.put("probing.py", source, plugins.HEADING), task.recipe + batches.PROBE
    task = replace(task, recipe=text, methods=methods_of(api.parse_recipe(text)))
    before = _content(_done(task).study)
    path.write_text(path.read_text() + "# Another version.\n")
    plugins.listed("probing").reload()
    outcome = carry_out(task)
    assert outcome.state == "failed" and "site presets of probe." in outcome.cause
    assert _content(outcome.study) == before


def test_a_changed_recipe_recomputes_only_what_changed(task, computed):
    _done(task)
    computed.clear()
    outcome = _done(replace(task, recipe=task.recipe.replace("time = 100", "time = 80")))
    assert computed == ["read", "fit-dipole"]
    with api.Study.open(outcome.study) as study:
        [dipole] = study.graph.holding(api.Dipoles)
        assert dipole.parameters["time"] == 80


@pytest.mark.slow
@pytest.mark.parametrize("change", ["recording", "decision", "events"])
def test_a_changed_case_gives_what_a_new_folder_would(task, recordings, tmp_path, change):
    events, onsets = tmp_path / "events.tsv", cohort.onsets()[::2] / cohort.SFREQ
    rows = ["onset\tduration\tvalue", *(f"{onset}\t0\t1" for onset in onsets)]
    events.write_text("\n".join(rows))
    task = replace(task, case=replace(task.case, files={"events": events}))
    before = batches.numbers(_done(task).study)
    if change == "recording":
        shutil.copy(recordings[1], task.case.recording)
    elif change == "events":
        events.write_text("\n".join(rows[:-2]))
    else:
        decisions = {"mark-bad": {"bad": [cohort.bad_channel(2)]}}
        task = replace(task, case=replace(task.case, decisions=decisions))
    after = batches.numbers(_done(task).study)
    fresh = _done(replace(task, folder=BatchFolder(tmp_path / "fresh")))
    assert np.array_equal(after, batches.numbers(fresh.study))
    assert not np.array_equal(after, before)


def test_a_newer_step_is_noticed(task, computed, monkeypatch):
    _done(task)
    computed.clear()
    monkeypatch.setattr(api.fit_dipole, "version", api.fit_dipole.version + 1)
    assert not _done(task).reused and computed == ["read", "fit-dipole"]


@pytest.mark.parametrize("edit", ["rename", "undo"])
def test_an_edited_study_is_never_changed(task, edit):
    folder = _done(task).study
    with api.Study.open(folder) as study:
        study.undo() if edit == "undo" else study.rename(study.graph[2], "Mine")
    before = _content(folder)
    kept = _done(task)
    assert kept.reused and "edited" in kept.warnings[-1]
    refused = carry_out(replace(task, recipe=batches.AVERAGE))
    assert refused.state == "failed" and "has been edited" in refused.cause
    assert _content(folder) == before


def test_an_open_study_is_reported_but_not_changed(task):
    with api.Study.open(_done(task).study):
        assert _done(task).reused
        assert "open in another" in carry_out(replace(task, recipe=batches.AVERAGE)).cause


def test_what_no_batch_made_is_left_alone(task):
    folder = task.folder.study(task.case)
    with api.Study.create(folder) as study:
        study.run("read", task.case.recording)
    before = _content(folder)
    assert "no batch made it" in carry_out(task).cause and _content(folder) == before


def test_a_missing_file_does_not_empty_a_finished_study(task, tmp_path):
    before = _content(folder := _done(task).study)
    lacking = replace(task.case, files={"events": tmp_path / "gone.tsv"})
    assert "gone.tsv does not exist" in carry_out(replace(task, case=lacking)).cause
    assert _content(folder) == before


@pytest.mark.slow
def test_a_run_may_end_at_any_write(task, tmp_path, monkeypatch):
    """Each write to the database in turn is the one that never happens."""
    task = replace(task, recipe=batches.AVERAGE)
    changed = replace(task, recipe=task.recipe.replace("200]", "160]"))
    expected = batches.numbers(_done(replace(changed, folder=BatchFolder(tmp_path / "new"))).study)
    saving, left = Store.saving, [-1]

    def failing(store):
        left[0] -= 1
        if left[0] == 0:
            raise SystemExit
        return saving(store)

    monkeypatch.setattr(Store, "saving", failing)
    for last in range(1, 100):
        folder, left[0] = BatchFolder(tmp_path / str(last)), last
        try:
            _done(replace(task, folder=folder))
            _done(replace(changed, folder=folder))
            break
        except SystemExit:
            outcome = _done(replace(changed, folder=folder))
        assert np.array_equal(batches.numbers(outcome.study), expected)
        assert not any("edited" in each for each in outcome.warnings)
    assert 10 < last < 99
