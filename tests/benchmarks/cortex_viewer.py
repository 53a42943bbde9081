"""A time step in the cortex viewer, and whole frames beside mne's viewer on the same meshes."""

import itertools
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import Row, timed
from workbench.core.anatomy.source_spaces.placing import cortical_space
from workbench.core.data import Hemisphere
from workbench.io.anatomy.template import template

SIZE = 800, 600
SAMPLES = 40


def _refined(side):
    """Cut to FreeSurfer's full density."""
    white, inflated = (
        replace(side.white, xyz=xyz).subdivided().subdivided()
        for xyz in (side.white.xyz, side.inflated)
    )
    curvature = replace(side.white, xyz=side.curvature[:, None]).subdivided().subdivided().xyz[:, 0]
    return Hemisphere(white, inflated=inflated.xyz, curvature=curvature)


def _case(fine):
    anatomy = template()
    if fine:
        anatomy = replace(anatomy, cortex=tuple(map(_refined, anatomy.cortex)))
    sources = cortical_space(anatomy, 0.004)
    phases = 60 * sources.positions[:, 1:2] + np.arange(SAMPLES) / 4
    return sources, np.abs(np.sin(phases))


def _ours(sources, values):
    from PySide6.QtWidgets import QApplication

    from tests.benchmarks.browsing import until
    from workbench.gui import application
    from workbench.gui.desk.workers import Worker
    from workbench.gui.views.cortex.colour_scale import ColourScale
    from workbench.gui.views.cortex.viewer import CortexScene

    application.prepare_qt()
    application.configure(QApplication([]))
    scene, samples = CortexScene("Cortex", lambda: ([], [])), itertools.cycle(range(SAMPLES))
    scene.resize(*SIZE)
    scene.show()
    scene.set_panes([(sources, "Simulated")])
    until(lambda: scene.plotter is not None and scene.plotter.isValid())
    scene.frame()

    def step():
        sample = next(samples)
        scene.set_values(0, values[:, sample], ColourScale(0.5, 1))
        scene.set_caption(f"{sample} ms")

    seconds = timed(step, 30)[0], timed(lambda: step() or scene.frame())[0]
    scene.findChild(Worker).close()
    scene.release()
    return seconds


def _mne(sources, values):
    import mne
    import nibabel
    from PySide6.QtWidgets import QApplication

    samples = itertools.cycle(range(SAMPLES))
    with tempfile.TemporaryDirectory() as folder:
        (surf := Path(folder, "template", "surf")).mkdir(parents=True)
        for name, side in zip(("lh", "rh"), sources.anatomy.cortex, strict=True):
            write = nibabel.freesurfer
            write.write_geometry(
                surf / f"{name}.inflated", side.inflated * 1e3, side.white.triangles
            )
            write.write_morph_data(surf / f"{name}.curv", side.curvature)
        mne.viz.set_3d_options(antialias=False, depth_peeling=False, multi_samples=1)
        brain = mne.SourceEstimate(values, list(sources.vertices), 0, 0.001, "template").plot(
            hemi="both",
            subjects_dir=folder,
            size=SIZE,
            clim={"kind": "value", "lims": [0.5, 0.75, 1]},
            smoothing_steps=5,
            time_viewer=False,
            show_traces=False,
            backend="pyvistaqt",
            verbose="error",
        )

        def frame():
            brain.set_time_point(next(samples))
            QApplication.processEvents()

        seconds = timed(frame)[0]
        brain.close()
    return seconds


def _apart(*arguments):
    command = [sys.executable, "-m", __name__, *arguments]
    return json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[2]).splitlines()[-1]
    )


def measure():
    for mesh, vertices in [("coarse", "20,484"), ("fine", "327,684")]:
        (step, frame), peer = _apart("ours", mesh), _apart("mne", mesh)
        yield Row(f"Cortex time step, {vertices} vertices", step, target=0.01)
        note = f"{1 / frame:.1f} frames a second; mne's viewer without antialiasing {1 / peer:.1f}"
        yield Row(f"Cortex frame, 800x600, {vertices} vertices", frame, peer, note=note)


if __name__ == "__main__":
    print(json.dumps({"ours": _ours, "mne": _mne}[sys.argv[1]](*_case(sys.argv[2] == "fine"))))
