"""The walk of docs/guides/epilepsy.md: from the demo's three runs to reviewed clusters."""

import tempfile
from pathlib import Path

import numpy as np

from tests.guides.counting import CountingUser
from workbench.core.data.spikes import ACCEPTED
from workbench.demo import epilepsy, patient
from workbench.demo.mri import write_mri
from workbench.gui.panels.clinical.work_up import WorkUpDialog


def simulated(folder):
    return epilepsy.write_runs(Path(folder)), write_mri(Path(folder), patient.LESION).t1


def walk(user, runs, t1):
    """Return the work-up's summary."""
    user.step("Clinic", "Epilepsy work-up")
    dialog = user.window.findChild(WorkUpDialog)
    user.answer(dialog.add_button, ask_files=[*runs, t1])
    user.click(dialog.start_button)
    summary = "\n".join(each[len("00:00  ") :] for each in user.messages[-2:])
    panel = user.panel
    assert panel.title == "Spikes"
    user.picture("epilepsy-reading")

    spikes = user.desk.result(panel.review.item)
    for run in range(len(runs)):
        np.testing.assert_allclose(
            spikes.of_run(run).onsets, epilepsy.true_spikes(run)[0], atol=0.01
        )
    user.press(*"Y" * len(spikes))
    assert (user.desk.result(panel.review.item).verdicts == ACCEPTED).all()

    user.press("C")
    clusters = panel.clusters
    user.click(clusters.notice.button)
    for row in range(len(epilepsy.FOCI)):
        user.click_row(clusters.table, row)
        user.pick(clusters.verdict_button.menu(), "Accept")
    user.click_row(clusters.table, 0)
    user.picture("epilepsy-clusters")
    accepted = [each.name for each in user.desk.findings if each.number]
    assert accepted == ["Left temporal spikes", "Right temporal spikes"]
    truth = [each.position for each in epilepsy.FOCI]
    assert np.linalg.norm(clusters.found.dipoles.position * 1e3 - truth, axis=1).max() < 5
    return summary


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, *simulated(inputs))
        finally:
            user.close()
