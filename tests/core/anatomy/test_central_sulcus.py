"""The central sulcus, against FreeSurfer's labels of a measured head."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import scipy

from tests.support.pictures import structure
from workbench import api
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.core.anatomy.naming.central_sulcus import bank_at, central_sulci
from workbench.core.anatomy.naming.places import place_at
from workbench.io.anatomy.template import template

SUBJECT = "subjects/sample_ecog"
PRECENTRAL, POSTCENTRAL = 24, 22


@pytest.fixture(scope="module")
def head(data):
    return api.read(data / SUBJECT)


def freesurfers_gyri(data, side):
    """The voxels (n, 3) of the precentral and of the postcentral gyrus, in m, read by nibabel."""
    image = nibabel.load(data / SUBJECT / "mri/aparc+aseg.mgz")
    labels, affine = np.asanyarray(image.dataobj), image.header.get_vox2ras_tkr()
    voxels = (np.argwhere(labels == 1000 * (side + 1) + k) for k in (PRECENTRAL, POSTCENTRAL))
    return [nibabel.affines.apply_affine(affine, each) / 1e3 for each in voxels]


def check_against_freesurfer(data, sulci):
    assert [each.side for each in sulci] == [0, 1]
    for sulcus in sulci:
        gyri = freesurfers_gyri(data, sulcus.side)
        gaps = np.array([scipy.spatial.KDTree(each).query(sulcus.line)[0] for each in gyri])
        assert np.median(gaps) < 0.002 and gaps.max() < 0.006
        assert 0.08 < np.linalg.norm(np.diff(sulcus.line, axis=0), axis=1).sum() < 0.15
        ahead = [
            sign * bank.ahead if (bank := sulcus.bank(each)) else 0
            for voxels, sign in zip(gyri, (1, -1), strict=True)
            for each in np.random.default_rng(2).choice(voxels, 100)
        ]
        # At the bottom of the sulcus, the voxels of the two gyri touch.
        assert np.mean(np.array(ahead) > 0) >= 0.95 and min(ahead) > -0.004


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
