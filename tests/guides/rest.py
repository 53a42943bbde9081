"""The walk of docs/guides/rest.md: from a recording without events to its connectivity."""

import tempfile
from pathlib import Path

from tests.guides.counting import CountingUser
from workbench import api
from workbench.demo import rest


def simulated(folder):
    api.write(rest.simulate_resting(1, eeg=False), path := Path(folder) / "simulated_rest_raw.fif")
    return path


def walk(user, recording):
    user.answer(user.window.workspace.file_button, ask_files=[recording])
    user.workspace("Rhythms")
    user.click(user.window.workspace.rest_buttons[api.region_spectra.name])
    page = user.panel.page
    assert page.result.names[page.place] in rest.PHASES
    user.picture("rest-spectra")

    user.click(page.couple)
    page = user.panel.page
    assert {*page.result.strongest(1)[0][:2]} == {*rest.PHASES}
    assert page.result.names[page.seed] in rest.PHASES
    user.picture("rest-connectivity")


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, simulated(inputs))
        finally:
            user.close()
