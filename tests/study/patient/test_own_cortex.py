"""A cortex that arrives after the coregistration, the head model and the findings."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.own_cortex import PLACE, StandIns
from tests.support.patients import SPHERE, TRANS
from workbench import api
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.study.study import draft_of, following

COARSE = 25


@pytest.fixture
def case(data, monkeypatch, tmp_path):
    stand_ins = StandIns(data, monkeypatch)
    with api.Study.create(tmp_path / "x.study") as study:
        run = study.run(api.read, data / "vectorview" / "left_auditory-ave.fif")
        head = study.run(api.segment, study.run(api.read, stand_ins.t1))
        fit = study.run(api.coregister, run, head, trans=data / TRANS, refine=False)
        model = study.run(api.head_model, run, "sphere", sphere=SPHERE)
        yield SimpleNamespace(
            study=study, run=run, head=head, fit=fit, model=model, stand_ins=stand_ins
        )


def _anatomy(study, item):
    return study.result(item).sources.anatomy


@pytest.mark.parametrize("way", ["implied", "subject", "space"])
def test_later_images_are_on_it_and_earlier_ones_stay(case, way):
    study = case.study
    if way == "space":
        study.run(api.forward, case.run, study.run(api.source_space, case.head, spacing=COARSE))
    else:
        study.run(api.forward, case.run, *[case.head] * (way == "subject"), spacing=COARSE)
    earlier = study.run(api.image, case.run)
    before = list(study.graph)
    cortex = study.run("cortex", case.head)
    later = study.run(api.image, case.run)

    assert list(study.graph)[: len(before)] == before and not study.graph.stale
    assert CAVEAT in _anatomy(study, earlier).caveat
    assert _anatomy(study, later).cortex_quality and not _anatomy(study, later).caveat
    assert not any("Template" in text for text in later.warnings)
    assert {cortex.number, case.fit.number, case.model.number} <= {
        each.number for each in study.graph.ancestry(later)
    }
    assert study.result(later).sources.spacing == pytest.approx(COARSE / 1e3, rel=0.05)
    assert study.graph.holding(api.Coregistration) == [case.fit]
    assert (
        study.run(api.image, case.run, method="dspm").inputs["forward"] == later.inputs["forward"]
    )


def test_an_earlier_finding_gets_its_name_and_keeps_its_place(case):
    study = case.study
    dipole = study.run(api.fit_dipole, case.run, 90, noise="fixed")
    study.adjust(dipole, api.review_dipoles, edit=["accept 1"])
    before = study.findings[0].placing
    cortex = study.run("cortex", case.head)
    after = study.findings[0].placing
    assert not before.anatomy.cortex and after.anatomy.label_names == {"1022": PLACE}
    np.testing.assert_array_equal(after.head_to_mri.matrix, before.head_to_mri.matrix)
    assert cortex.number in study.run(api.dipole_table, dipole).sources
    assert study.resolver.anatomy == case.head and case.stand_ins.calls == 1


def test_the_mask_of_its_lesion_is_not_taken_for_the_patients_mri(case, data):
    mask = case.study.run(api.read, data / "subjects" / "sample")
    case.study.run("cortex", case.head, mask)
    assert case.study.resolver.anatomy == case.head


def test_it_counts_only_for_its_own_segmentation_and_not_while_stale(case):
    study = case.study
    cortex = study.run("cortex", case.head)
    other = study.run(api.segment, study.graph[case.head.sources[0]], skull_clearance=4)
    assert study.resolver.cortex_for(study.result(other)) is None
    study.revise(case.head, skull_clearance=5)
    study.recompute(case.fit)
    assert study.is_stale(cortex) and not study.context(case.run).placing.anatomy.cortex
    forward = study.run(api.forward, case.run, spacing=COARSE)
    assert _anatomy(study, forward).cortex_quality and not study.is_stale(cortex)


def test_without_it_a_forward_model_goes_back_to_the_template(case):
    study = case.study
    cortex = study.run("cortex", case.head)
    forward = study.run(api.forward, case.run, spacing=COARSE)
    study.remove(cortex)
    assert study.is_stale(forward)
    study.recompute()
    assert CAVEAT in _anatomy(study, forward).caveat


def test_a_step_waits_for_the_cortex_that_is_under_way_and_others_do_not(case):
    study, steps = case.study, case.stand_ins
    steps.held.set()
    draft = draft_of(study, lambda step, arguments: step(**arguments))
    with ThreadPoolExecutor(1) as pool:
        ahead = pool.submit(draft.run, "cortex", case.head)
        while not (steps.calls or ahead.done()):
            time.sleep(0.01)
        study.rename(case.fit, "Meanwhile")
        threading.Timer(0.3, steps.held.clear).start()
        assert study.run("cortex", case.head).key == ahead.result().key and steps.calls == 1


def test_it_joins_the_segmentation_in_the_history(case):
    study = case.study
    study.undo()
    with following(study, "Make cortex", case.head) as edit:
        cortex = edit.run("cortex", case.head)
    with api.Study.open(study.folder, read_only=True) as saved:
        assert saved.graph[cortex].key == cortex.key and saved.undoable.title == "Coregister"
    assert study.redo().title == "Head model"
    while study.graph.get(case.head.number):
        assert study.graph.get(cortex.number)
        study.undo()
    assert not study.graph.get(cortex.number)


def test_it_joins_nothing_if_redo_would_remove_its_segmentation(case):
    study = case.study
    study.remove(case.head)
    study.undo()
    with following(study, "Make cortex", case.head) as edit:
        edit.run("cortex", case.head)
    assert study.undoable.title == "Make cortex" and not study.redoable
