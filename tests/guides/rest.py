"""The walk of docs/guides/rest.md: from a recording without events to two groups' figure."""

import tempfile
from pathlib import Path

from tests.guides.counting import CountingUser
from tests.support.manual import blocks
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


def compare(folder):
    """Return the test between the groups."""
    folder = Path(folder)
    [recipe] = (each for each in blocks("docs/guides/rest.md") if each.title == "alpha.toml")
    (folder / recipe.title).write_text(recipe.code, "utf-8")
    rest.write_cohort(folder / "cohort")
    with api.collecting_warnings():
        api.run_batch(folder / recipe.title, [folder / "cohort"], folder / "results")
        api.group_study(folder / "results")
    with api.Study.open(folder / "results" / "group" / "group.study") as study:
        return study.result(*study.graph.holding(api.GroupTest))


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, simulated(inputs))
        finally:
            user.close()
        api.write(compare(inputs), Path(folder) / "rest-groups.png", overwrite=True, dpi=180)
