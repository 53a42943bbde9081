"""The walk of docs/guides/dipoles.md: from a file of averages to accepted dipoles on the head."""

import tempfile
from pathlib import Path

import numpy as np

from tests.guides.counting import CountingUser
from workbench import api
from workbench.demo import patient


def walk(user, averages, truths, subject=None):
    """`truths` are the head-frame positions in mm, by side. Without a `subject`, the template."""
    user.answer(user.window.workspace.file_button, ask_files=[averages])
    panel = user.workspace("Dipoles")
    for side, truth in truths.items():
        user.choose(panel.selection, side)
        user.trigger(panel.fit_action)
        user.trigger(panel.listing.commands["accept"])
        dipole = user.desk.result(user.desk.fit_in_hand())
        assert dipole.review(0).verdict == "accepted"
        assert np.linalg.norm(dipole.position[0] * 1e3 - truth) < 5
    user.picture("dipoles-fit")
    user.tab(panel.tabs, "On the head")
    pane = panel.on_the_head
    if subject:
        user.answer(pane.folder_button, ask_folder=subject)
    else:
        user.click(pane.template_button)
    left, right = (marker.position[0] for marker in pane.views.head.markers)
    assert pane.views.isVisible() and left < -0.04 and right > 0.04
    user.picture("dipoles-head")
    user.trigger(pane.check)
    assert user.panel.coregistration.isVisible() and user.panel.head.fit.median_distance < 0.003
    user.picture("dipoles-coregistration")


def simulated(folder):
    """The simulated patient's response to tones, and where its sources are."""
    recording = api.mark_bad(patient.simulate_patient(), bad=[patient.BAD_CHANNEL])
    averages = api.average(recording, [f"Tone={patient.TONE}"], window=(-100, 400), lowpass=40)
    api.write(averages, path := Path(folder) / "simulated-ave.fif")
    return path, {each.name.split()[0]: each.position for each in patient.RESPONSES[:2]}


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, *simulated(inputs))
        finally:
            user.close()
