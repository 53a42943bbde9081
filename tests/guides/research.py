"""The walk of docs/guides/research.md: from a recording to its source image and its rhythms."""

import tempfile
from pathlib import Path

import numpy as np

from tests.guides.counting import CountingUser
from workbench import api
from workbench.demo import patient
from workbench.gui.panels.browse.cleaning import ChainProposal

_MU = 0.2, 0.4, 9, 13


def simulated(folder):
    api.write(patient.simulate_patient(), path := Path(folder) / "simulated_raw.fif")
    return path


def walk(user, recording):
    user.answer(user.window.workspace.file_button, ask_files=[recording])
    browse = user.panel
    user.trigger(browse.cleaning.propose)
    user.click(user.window.findChild(ChainProposal).go)
    cleaned = user.desk.current(api.Recording).sensors
    assert cleaned.sss_rank and cleaned.removed and browse.traces.page.before
    assert any(patient.BAD_CHANNEL in each for each in user.messages)
    user.picture("research-clean")

    user.workspace("Average")
    user.click(user.window.workspace.next_button)
    assert user.desk.evoked.trials > 90 and abs(user.desk.cursor.latency - 0.1) < 0.015
    user.picture("research-average")

    user.workspace("Sources")
    user.click(user.window.workspace.next_button)
    to_mri = user.desk.current(api.Forward).head_to_mri
    auditory = to_mri.move(np.array([k.position for k in patient.RESPONSES[:2]]) / 1e3, "head")
    assert np.linalg.norm(auditory - user.panel.display.point, axis=1).min() < 0.025
    user.picture("research-image")

    user.workspace("Rhythms")
    user.click(user.window.workspace.next_button)
    page = user.panel.page
    user.choose(page.conditions, str(patient.MEDIAN_NERVE))
    start, end = page.image.point_of(*_MU[::2]), page.image.point_of(*_MU[1::2])
    user.drag(page.image, [start, (start + end) / 2, end])
    user.clicks += 1
    mu, found = to_mri.move(np.array([-36, 14, 96]) / 1e3, "head"), page.cortex.map
    assert np.linalg.norm(found.sources.positions[found.values.argmin()] - mu) < 0.025
    user.picture("research-rhythms")


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, simulated(inputs))
        finally:
            user.close()
