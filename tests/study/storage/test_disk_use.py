import numpy as np
import pytest

from tests.support.storage import keys, numbers
from workbench import api
from workbench.report.archive import keep
from workbench.study.steps.step import STEPS


@pytest.fixture(autouse=True)
def small_results_too(monkeypatch):
    monkeypatch.setattr("workbench.study.storage.disk_use.SMALLEST_CLEARED", 0)


def on_disk(study):
    return sum(path.stat().st_size for path in study.folder.rglob("*") if path.is_file())


def kept(study, item):
    return next(
        each.kept for each in api.disk_use(study).results if each.item.number == item.number
    )


def test_cleared_results_need_recomputing_and_come_back_the_same(study, items, tmp_path):
    final = keep(study, 1, ".html", b"final", False)
    before, expected, use = keys(study), numbers(study, tmp_path), api.disk_use(study)
    sizes = {each.item.number: each.size for each in use.results}
    assert use.total == on_disk(study)
    assert sizes[items.averages.number] > 2 * study.result(items.averages).condition().data.nbytes
    freed = api.clear_results(study, "all")
    assert freed == use.total - on_disk(study) == pytest.approx(use.clearable["all"], rel=0.05)
    with api.Study.open(study.folder) as again:
        for each in (study, again):
            assert [each.is_stale(item) for item in each.graph] == [False, True, True, True]
            with pytest.raises(api.StudyError, match=r"Dipole.*cleared.*Recompute"):
                each.result(items.dipole)
    study.recompute()
    assert keys(study) == before and numbers(study, tmp_path) == expected
    assert not any(map(study.is_stale, study.graph)) and final.read(study) == b"final"


def test_unused_results_go_and_undo_keeps_its_own(study, items):
    study.revise(items.averages, event="1")
    study.undo()
    assert api.disk_use(study).clearable["unused"] == 0  # Redo reaches it.
    study.revise(items.averages, event="2")
    assert api.clear_results(study) > study.result(items.averages).condition().data.nbytes
    assert study.result(items.averages).condition().trials == 9
    study.undo()
    assert not any(map(study.is_stale, study.graph))
    assert study.result(items.averages).condition().trials == 19


def test_undo_works_after_earlier_results_were_cleared(study, items):
    expected = study.result(items.dipole).position
    study.revise(items.averages, event="1")
    study.recompute()
    assert api.clear_results(study, "earlier") > 0
    assert not any(map(study.is_stale, study.graph))
    study.undo()
    study.undo()
    assert study.is_stale(items.averages) and study.is_stale(items.dipole)
    study.recompute(items.dipole)
    np.testing.assert_array_equal(study.result(items.dipole).position, expected)


def test_an_array_that_another_result_shares_stays(study, items):
    marked = study.adjust(items.averages, api.mark_bad, bad=["MEG0113"])
    expected = study.result(items.averages).condition().data.copy()
    api.clear_results(study, [marked])
    with api.Study.open(study.folder) as again:
        assert again.is_stale(marked)
        np.testing.assert_array_equal(again.result(items.averages).condition().data, expected)


@pytest.mark.parametrize("cause", ["file", "version", "plugin", "stale", "presets"])
def test_what_cannot_be_recomputed_is_never_cleared(study, items, monkeypatch, cause):
    expected = study.result(items.dipole).position
    assert kept(study, items.dipole) == ""
    if cause == "file":
        items.path.unlink()
    elif cause == "version":
        monkeypatch.setattr(api.fit_dipole, "version", api.fit_dipole.version + 1)
    elif cause == "plugin":
        monkeypatch.delitem(STEPS, "fit-dipole")
    elif cause == "stale":
        study.revise(items.averages, event="1")
    else:
        monkeypatch.setattr("workbench.study.storage.results.own_presets", lambda kind: "edited")
    assert cause.replace("file", "a_raw.fif") in kept(study, items.dipole)
    with pytest.raises(api.StudyError, match="cannot be cleared"):
        api.clear_results(study, [items.events, items.dipole])
    assert not study.is_stale(items.events)
    api.clear_results(study, "all")
    np.testing.assert_array_equal(study.result(items.dipole).position, expected)


def test_a_second_opener_clears_nothing(study, items):
    with api.Study.open(study.folder) as second:
        assert api.disk_use(second).clearable["all"] > 0
        with pytest.raises(api.StudyError, match="cannot be changed"):
            api.clear_results(second, "all")


def test_a_remark_on_an_item_does_not_keep_it(study, items, tmp_path):
    api.write(study.result(items.averages), tmp_path / "x-ave.fif")
    with study.edit("Open") as edit:
        item = edit.set_warnings(edit.run(api.read, tmp_path / "x-ave.fif"), ["A remark."])
    assert kept(study, item) == ""
