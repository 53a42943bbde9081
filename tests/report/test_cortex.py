"""The patient's own cortex in the report."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy
from matplotlib.colors import to_rgb

from tests.support.central_sulcus import SUBJECT, freesurfers_gyri
from tests.support.own_cortex import UNSURE_AT, UNSURE_RADIUS, StandIns
from tests.support.patients import SPHERE, TRANS
from workbench import api
from workbench.core.anatomy.appearance import HATCH, unsure_vertices
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.data import Dipoles, Structure, Surface, Transform
from workbench.report.figures.brain import brain_image
from workbench.report.figures.render import Viewpoint
from workbench.report.parts.entries import DrawnHead, Entry
from workbench.report.parts.lines import Line

CENTRE, RADIUS = np.array([0.04, -0.01, 0.07]), 0.02


@pytest.fixture
def steps(data, monkeypatch):
    return StandIns(data, monkeypatch)


@pytest.fixture
def anatomy(steps):
    return api.cortex(steps.subject)


def _ball(anatomy, kind="lesion"):
    t1, ball = anatomy.t1, icosphere(4)
    xyz = t1.positions(np.moveaxis(np.indices(t1.data.shape), 0, -1))
    mask = replace(t1, data=(np.linalg.norm(xyz - CENTRE, axis=-1) < RADIUS).astype(np.uint8))
    surface = Surface(CENTRE + RADIUS * ball.xyz, "mri", ball.triangles)
    return Structure("Ball", kind, anatomy, mask, surface)


def test_the_cortex_in_a_lesion_and_10_mm_around_it_is_unsure(anatomy):
    left, right = unsure_vertices(anatomy, [_ball(anatomy)])
    side = anatomy.cortex[1]
    apart = np.linalg.norm(np.array([side.white.xyz, side.pial]) - CENTRE, axis=2).min(axis=0)
    assert (apart < RADIUS - 0.011).any() and right[apart < RADIUS + 0.0098].all()
    assert not right[apart > RADIUS + 0.01].any()
    np.testing.assert_array_equal(left, anatomy.cortex[0].unsure)
    assert not unsure_vertices(anatomy, [_ball(anatomy, "vessels")])[1].any()
    assert not unsure_vertices(replace(anatomy, caveat=CAVEAT), [_ball(anatomy)])[1].any()


def test_renderings_hatch_what_is_unsure_and_nothing_behind_it(anatomy):
    def hatched(view):
        camera = Viewpoint(Viewpoint.basis_of(view), UNSURE_AT, np.full(2, 0.06), 0.0005)
        image = brain_image(camera, anatomy, Transform("head", "mri", np.eye(4)), (), False)
        pixels = np.argwhere(np.abs(image - to_rgb(HATCH)).max(axis=2) < 0.14)
        return np.linalg.norm((pixels - 120) * camera.pitch, axis=1)

    near = hatched("From the left")
    assert len(near) > 300 and near.max() < UNSURE_RADIUS + 0.008
    assert not len(hatched("From the right"))


def test_a_finding_from_before_the_cortex_is_reported_on_it(steps, data, tmp_path):
    with api.Study.create(tmp_path / "x.study") as study:
        run = study.run(api.read, data / "vectorview" / "left_auditory-ave.fif")
        head = study.run(api.segment, study.run(api.read, steps.t1))
        study.run(api.coregister, run, head, trans=data / TRANS, refine=False)
        dipole = study.run(api.fit_dipole, run, 90, sphere=SPHERE, noise="fixed")
        study.adjust(dipole, api.review_dipoles, edit=["accept 1"])
        cortex = study.run("cortex", head)
        api.report(study, tmp_path / "with.html")
        api.report(study, tmp_path / "without.html", leave_out=[cortex.number])
    with_it, without = ((tmp_path / f"{n}.html").read_text() for n in ("with", "without"))
    assert "its quality is good" in with_it and "its quality" not in without
    region = re.compile(r">Region(?:\s*<[^>]*>)+([^<]*)")
    own, borrowed = (region.search(each)[1] for each in (with_it, without))
    assert "left" in own and "template" not in own and "template" in borrowed


def test_no_gyrus_is_named_alone_if_the_95_percent_region_reaches_another(data):
    head = DrawnHead(api.read(data / SUBJECT), Transform("head", "mri", np.eye(4)), (), ())
    front, behind = freesurfers_gyri(data, 0)
    gap = scipy.spatial.KDTree(behind).query(front)[0]

    def where(xyz, deviation):
        covariance = np.eye(5)[None] * deviation**2
        dipole = Dipoles.of(np.zeros(1), xyz[None], np.ones((1, 3)), covariance=covariance)
        return Line(None, Entry(1, None, 0, dipole, head, None)).where()

    bank = front[(gap > 0.002) & (gap < 0.0025) & (front[:, 0] < -0.03)]
    bank = bank[bank[:, 2].argmax()]
    assert where(bank, 0.0001) == "Left precentral gyrus"
    assert where(bank, 0.002).startswith("Left precentral or postcentral gyrus")
    assert where(front[gap.argmax()], 0.003).startswith("Left precentral gyrus\nOr ")
