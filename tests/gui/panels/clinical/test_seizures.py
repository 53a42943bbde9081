"""From a mark in the source montage to a seizure's map, image and dipole."""

import numpy as np
import pytest

from tests.support.seizures import IN_A_SPHERE, sphere_seizure
from tests.support.simulate import saved
from tests.support.window import where
from workbench import api
from workbench.gui.panels.clinical.seizures.making import items_of


def _dipole(user):
    [plane] = user.desk.graph.holding(api.TimeFrequency)
    return user.desk.result(items_of(user.desk.graph, plane).dipole).position[0]


@pytest.mark.slow
def test_one_key_leads_from_the_onset_to_its_dipole(user, tmp_path):
    user.desk.create(tmp_path / "study")
    user.open(saved(sphere_seizure(), tmp_path / "ictal_raw.fif"))
    user.step("Clinic", "Source montage").run()
    user.wait()
    browse = user.workspace("Browse")
    assert len(browse.traces.page.request.traces) == 29
    browse.go_to(18.0)
    user.click(browse.traces)
    user.desk.cursor.set_moment(18.0)
    user.press("Z")

    page = user.panel.page
    assert user.window.workspace.kind.title == "Rhythms" and "Dipole" in page.summary.text()
    assert [each.label for each in user.desk.current(api.Recording).annotations] == ["Seizure"]
    assert np.linalg.norm(_dipole(user) - IN_A_SPHERE[0]) < 0.01
    pixels = user.pixels(page.slices)
    assert len(where(pixels, "red")) > 30 and len(where(pixels, "green")) > 30

    user.drag(page.map, [page.map.point_of(*at) for at in [(4, 5), (5, 6), (7, 8.5)]])
    assert np.linalg.norm(_dipole(user) - IN_A_SPHERE[1]) < 0.02
    user.click(page.again)
    assert np.linalg.norm(_dipole(user) - IN_A_SPHERE[0]) < 0.01

    before = user.desk.graph
    user.drag(page.map, [page.map.point_of(*at) for at in [(-8, 30), (-7, 40), (-5, 60)]])
    assert user.desk.graph is before and "Nothing rises" in user.messages[-1]
    user.workspace("Browse").traces.setFocus()
    user.press("Z")
    assert len(list(user.desk.graph)) == len(list(before)) and user.panel.page is page
