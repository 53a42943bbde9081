"""The cortex viewer's time step, and playing and turning beside mne's, on the same meshes."""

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
FRAMES = 15
DRAG = 6  # Pixels from one frame to the next.


def _refined(side):
    """Cut to FreeSurfer's full density."""
    white, inflated, curvature = (
        replace(side.white, xyz=xyz).subdivided().subdivided()
        for xyz in (side.white.xyz, side.inflated, side.curvature[:, None].repeat(3, axis=1))
    )
    return Hemisphere(white, inflated=inflated.xyz, curvature=curvature.xyz[:, 0])


def _case(fine):
    anatomy = template()
    if fine:
        anatomy = replace(anatomy, cortex=tuple(map(_refined, anatomy.cortex)))
    sources = cortical_space(anatomy, 0.004)
    phases = 60 * sources.positions[:, 1:2] + np.arange(SAMPLES) / 4
    return sources, np.abs(np.sin(phases))


def _frame_time(window, change):
    """The median seconds from a `change` until the render `window` has finished a frame."""
    from PySide6.QtWidgets import QApplication

    from tests.benchmarks.browsing import until

    frames = []
    observer = window.AddObserver("EndEvent", lambda *_: frames.append(True))

    def frame():
        frames.clear()
        change()
        until(lambda: frames)
        QApplication.processEvents()

    seconds = timed(frame, FRAMES)[0]
    window.RemoveObserver(observer)
    return seconds


def _turning_time(widget):
    from PySide6.QtCore import QPoint, Qt
    from PySide6.QtTest import QTest

    places = (QPoint(300 + DRAG * k, 300) for k in itertools.count())
    QTest.mousePress(widget, Qt.MouseButton.LeftButton, pos=next(places))
    seconds = _frame_time(widget.render_window, lambda: QTest.mouseMove(widget, next(places)))
    QTest.mouseRelease(widget, Qt.MouseButton.LeftButton, pos=next(places))
    return seconds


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
    until(lambda: not scene.findChild(Worker).jobs)

    def step():
        sample = next(samples)
        scene.set_values(0, values[:, sample], ColourScale(0.5, 1))
        scene.set_caption(f"{sample} ms")

    seconds = {
        "step": timed(step, 30)[0],
        "movie": timed(lambda: step() or scene.frame())[0],
        "playing": _frame_time(scene.plotter.render_window, step),
        "turning": _turning_time(scene.plotter),
    }
    scene.findChild(Worker).close()
    scene.release()
    return seconds


def _mne(sources, values):
    import mne
    import nibabel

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
        window = brain.plotter.render_window
        seconds = {
            "playing": _frame_time(window, lambda: brain.set_time_point(next(samples))),
            "turning": _turning_time(brain.plotter),
        }
        brain.close()
    return seconds


def _apart(*arguments):
    command = [sys.executable, "-m", __name__, *arguments]
    return json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[2]).splitlines()[-1]
    )


def measure():
    for mesh, vertices in [("coarse", "20,484"), ("fine", "327,684")]:
        ours, peer = _apart("ours", mesh), _apart("mne", mesh)
        yield Row(f"Cortex time step, {vertices} vertices", ours["step"], target=0.01)
        for motion, theirs in peer.items():
            yield Row(
                f"Cortex frame while {motion}, 800x600, {vertices} vertices",
                ours[motion],
                theirs,
                6 if mesh == "fine" else None,
                f"{1 / ours[motion]:.1f} frames a second; "
                f"mne's viewer without antialiasing {1 / theirs:.1f}",
            )
        yield Row(f"Cortex frame of a movie, {vertices} vertices", ours["movie"], peer["playing"])


if __name__ == "__main__":
    print(json.dumps({"ours": _ours, "mne": _mne}[sys.argv[1]](*_case(sys.argv[2] == "fine"))))
