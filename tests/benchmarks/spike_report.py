"""The report of a work-up with 200 simulated spikes, on the template head, by the command."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import Row, timed
from tests.support.reports import SPHERE
from tests.support.simulate import saved
from tests.support.spikes import LEFT, Focus, simulated_spikes
from workbench import api
from workbench.io.anatomy.simulated_head import simulated_sensors

_FOCI = LEFT, LEFT, Focus((0.055, 0.015, 0.05))


def _work_up(study, folder, count):
    """Both the clusters and each spike's own dipole are accepted."""
    made = simulated_spikes(1.2 * count + 2, count, _FOCI, 8, together=False, jumps=0)
    recording = api.read(saved(made.raw, folder / "rest_raw.fif"))
    points = simulated_sensors(300.0, {}, np.random.default_rng(0)).digitization
    sensors = replace(recording.sensors, digitization=points)
    api.write(replace(recording, sensors=sensors), folder / "digitised_raw.fif")
    run = study.run(api.read, folder / "digitised_raw.fif")
    study.run(api.coregister, run, study.run(api.template_anatomy, run))
    spikes = study.run(api.mark_spikes, run, made.peaks * 1e3, accepted=True)
    for step in (api.cluster_spikes, api.fit_spikes):
        found = study.run(step, run, spikes, sphere=SPHERE)
        study.adjust(found, api.review_dipoles, edit=["accept all"])
        yield step


def measure(count=200):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        output = ["-o", folder / "report.pdf", "--overwrite"]
        command = [sys.executable, "-m", "workbench", "report", folder / "a.study", *output]
        with api.Study.create(folder / "a.study") as study, api.collecting_warnings():
            for step in _work_up(study, folder, count):
                seconds, _ = timed(
                    lambda: subprocess.run(command, capture_output=True, check=True), 1
                )
                also = ", each also a finding of its own" * (step is api.fit_spikes)
                yield Row(f"A report with {count} spikes in clusters{also}", seconds, target=20)
