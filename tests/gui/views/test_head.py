"""The findings' markers on the slices, and the central sulcus in 3D."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtGui import QColor

from workbench.core.anatomy.naming.central_sulcus import central_sulci
from workbench.core.data.symbols import SYMBOLS
from workbench.gui.views.head.picture import HeadPicture, Marker
from workbench.gui.views.head.scene import HeadScene
from workbench.gui.views.head.slices import SliceView
from workbench.io.anatomy.template import template


def marker(function, place=(0, 0, 0)):
    symbol = SYMBOLS[function]
    return Marker(
        np.array(place, float), QColor(symbol.colour), "", np.array([0, 0, 1.0]), shape=symbol.shape
    )


def lay_over(user, view):
    view.setParent(user.window)
    view.setGeometry(100, 100, 600, 600)
    view.show()


def pixels_like(user, view, colour, tolerance=30):
    return np.argwhere(
        np.abs(user.pixels(view) - QColor(colour).getRgb()[:3]).sum(axis=2) < tolerance
    )


@pytest.mark.slow
def test_markers_have_their_shapes_and_only_a_patients_cortex_has_a_sulcus(user):
    view = SliceView(2)
    lay_over(user, view)
    for function, is_wider_below in (("spikes", True), ("auditory", False)):
        view.show_head(HeadPicture(template(), markers=(marker(function),)), np.zeros(3))
        rows = pixels_like(user, view, SYMBOLS[function].colour)[:, 0]
        assert (rows.mean() > (rows.min() + rows.max()) / 2) == is_wider_below

    own, scene = replace(template(), caveat=""), HeadScene()
    lay_over(user, scene)
    line = central_sulci(own)[0].line
    markers = (marker("language", line[len(line) // 2] * 0.9),)
    counts = []
    for head in (template(), own):
        scene.show_head(HeadPicture(head, markers=markers), np.zeros(3), {"Brain"})
        counts.append(len(pixels_like(user, scene, "black", 60)))
        assert len(pixels_like(user, scene, SYMBOLS["language"].colour)) > 200
    assert counts[1] > counts[0] + 500
    scene.release()
