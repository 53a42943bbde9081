"""The demo's language task: two left sites, one of them by the lesion, and a weaker right one."""

import math

import numpy as np

from workbench import api
from workbench.core.data import Recording
from workbench.demo import patient
from workbench.demo.patient import EvokedSource

FILE = "simulated_language_raw.fif"
WORD = 1
SITES = (
    EvokedSource("Left frontal", WORD, (-47, 51, 61), (0, 0.3, 1), ((470, 60, 30),), "Left"),
    EvokedSource("Left temporal", WORD, (-56, -3, 41), (0, -0.3, -1), ((370, 70, 50),), "Left"),
    EvokedSource("Right temporal", WORD, (55, -1, 41), (0, -0.4, -1), ((350, 60, 25),), "Right"),
)
_SECONDS = 60.0


def simulate_language() -> Recording:
    """Return a minute in which words are read. The bad channel is not marked."""
    scene, length = patient.Composer(patient.helmet_and_cap()), round(_SECONDS * patient.SFREQ)
    words = scene.onsets(1.0, 1.15)
    words = words[words < length - patient.SFREQ]
    trigger = np.zeros(round(patient.DURATION * patient.SFREQ))
    trigger[words[:, None] + np.arange(6)] = WORD
    scene.add(trigger, others={"STI101": 1.0})
    for each in SITES:
        scene.add(patient.train(words, each.waves), scene.dipole(each.position, each.direction))
    patient.add_background(scene, np.zeros(0, int))
    patient.add_artefacts(scene)
    return patient.measured(scene, length)


def map_language(study: api.Study, fit: api.Item, lines: list[str]) -> api.Item:
    """Add the task to the study, with its sites accepted, and tell of it in `lines`."""
    api.write(simulate_language(), study.folder / FILE)
    task = study.rename(study.run(api.read, study.folder / FILE), "Simulated patient, reading")
    task = study.adjust(task, api.mark_bad, bad=[patient.BAD_CHANNEL])
    item = study.run(api.map_function, task, "language", trans=fit)
    found = study.result(item)
    for row, position in enumerate(found.dipoles.position * 1e3):
        error = min(math.dist(position, each.position) for each in SITES)
        lines.append(
            f"  {found.dipoles.review(row).name}: {error:.1f} mm from the simulated source"
        )
    lines.append(f"  Language: {found.laterality.sentence}")
    return study.adjust(item, api.review_dipoles, edit=["accept all"])
