"""The walk of docs/guides/eeg.md: from the demo to its radial source."""

import tempfile
from pathlib import Path

import numpy as np

from tests.guides.counting import CountingUser
from workbench import api
from workbench.core.data.geometry import unit
from workbench.demo import build_demo, patient


def walk(user, demo):
    user.open(demo)
    panel = user.workspace("Dipoles")
    form = user.step("Dipoles", "Calibrate the skull")
    user.fill("time", "35")
    user.click(form.run_button)
    [skull] = map(user.desk.result, user.desk.graph.holding(api.SkullCalibration))
    assert abs(skull.conductivity / patient.SKULL_CONDUCTIVITY - 1) < 0.2
    panel = user.workspace("Dipoles")
    user.click(panel.butterfly, (panel.butterfly.x_of(0.08), 60))
    user.click(panel.switch.buttons["both"])
    user.trigger(panel.fit_action)
    dipole = user.desk.result(user.desk.fit_in_hand())
    assert np.linalg.norm(dipole.position[0] * 1e3 - patient.RADIAL.position) < 8
    assert unit(dipole.moment[0]) @ patient.RADIAL.direction > 0.95
    panel = user.workspace("Sources")
    user.pick(panel.compare.menu(), "MCE")
    assert panel.display.active.estimate.modality == "meg"
    user.click(panel.modality.buttons["both"])
    user.pick(panel.compare.menu(), "Add EEG")
    for excerpt in panel.display.excerpts:
        image = excerpt.estimate
        peak = image.sources.positions[image.at(0.08).argmax()]
        peak = image.head_to_mri.inverse().move(peak, "mri") * 1e3
        assert np.linalg.norm(peak - patient.RADIAL.position) < 15, image.title
    assert [each.estimate.modality for each in panel.display.excerpts] == ["both", "eeg"]
    forward = user.desk.graph[panel.display.active.item.inputs["forward"][0]]
    assert user.desk.graph[forward.inputs["skull"][0]].holds(api.SkullCalibration)
    user.picture("eeg-sources")


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        demo, _ = build_demo(Path(inputs) / "Simulated demo.study", chapters=())
        user = CountingUser(folder)
        try:
            walk(user, demo)
        finally:
            user.close()
