"""The central sulcus, against FreeSurfer's labels of a measured head."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.central_sulcus import SUBJECT, check_against_freesurfer
from tests.support.pictures import structure
from workbench import api
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.core.anatomy.naming.central_sulcus import bank_at, central_sulci
from workbench.core.anatomy.naming.places import place_at
from workbench.io.anatomy.template import template


@pytest.fixture(scope="module")
def head(data):
    return api.read(data / SUBJECT)


def test_it_runs_between_freesurfers_two_gyri(data, head):
    check_against_freesurfer(data, central_sulci(head))
    assert not any(each.unsure.any() for each in central_sulci(head))
    assert bank_at(central_sulci(head), np.array([0.02, -0.08, 0.0])) is None


def test_a_template_gives_none(head):
    assert central_sulci(replace(template(), caveat=""))
    assert not central_sulci(template()) and not central_sulci(replace(head, caveat=CAVEAT))


@pytest.mark.slow
def test_the_sulcus_and_the_names_are_unsure_near_a_later_lesion(head):
    line = central_sulci(head)[0].line
    centre = line[len(line) // 2]
    lesion = structure("lesion", head, centre, 0.008)
    left, right = central_sulci(head, [lesion])
    apart = np.linalg.norm(left.line - centre, axis=1)
    assert left.unsure[apart < 0.012].all() and not left.unsure[apart > 0.035].any()
    assert not right.unsure.any()
    near, far = (line[np.abs(apart - each).argmin()] for each in (0.014, 0.035))
    for point, is_unsure in ((centre, True), (near, True), (far, False)):
        place = place_at(head, point, [lesion])
        assert (place.unsure, "unsure" in place.name) == (is_unsure, is_unsure)
        assert not place_at(head, point, [replace(lesion, kind="vessels")]).unsure
