import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication

from workbench.core.anatomy.naming.words import REGIONS
from workbench.gui import application
from workbench.gui.views.matrix import Matrix

NAMES = [f"{name}-{side}" for name in sorted(REGIONS) for side in ("lh", "rh")]
YELLOW, PURPLE = "#fde725", "#440154"


@pytest.fixture
def matrix(qapp, qtbot):
    application.configure(qapp)
    qtbot.addWidget(view := Matrix("Matrix"))
    view.resize(480, 540)
    return view


def colour(view, row, column):
    return view.grab().toImage().pixelColor(view.point_of(row, column).toPoint()).name()


def test_parcels_stand_by_side_and_lobe_and_keep_their_own_numbers(matrix, qtbot):
    first, second = NAMES.index("cuneus-lh"), NAMES.index("precentral-rh")
    values = np.zeros((68, 68))
    values[first, second] = 0.4
    matrix.show_matrix(values, NAMES, "Envelope correlation", "r")
    assert (colour(matrix, first, second), colour(matrix, second, first)) == (YELLOW, PURPLE)
    downwards = ["precentral-lh", "insula-lh", "fusiform-lh", "cuneus-lh", "precentral-rh"]
    assert (np.diff([matrix.point_of(NAMES.index(each), 0).y() for each in downwards]) > 0).all()
    with qtbot.waitSignal(matrix.picked) as heard:
        at = matrix.point_of(first, second)
        qtbot.mouseClick(matrix, Qt.MouseButton.LeftButton, pos=at.toPoint())
    assert heard.args == [first, second]
    assert matrix.describe(first, second) == "cuneus-lh, precentral-rh\n0.4 r"
    titles, rows = matrix.numbers()
    assert (titles[1 + second], rows[first][0]) == ("precentral-rh", "cuneus-lh")
    assert rows[first][1 + second] == 0.4

    assert not matrix.is_named
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(matrix, QWheelEvent(at, at, QPoint(), QPoint(0, 600), *keys, False))
    assert matrix.is_named
    assert colour(matrix, first, second) == YELLOW
    assert matrix.cell_at(matrix.point_of(first, second)) == (first, second)


def test_signed_values_are_blue_and_red_and_a_wrong_shape_is_refused(matrix):
    matrix.show_matrix([[np.nan, 2], [-2, 0]], ["<b>a", "b"])
    assert [colour(matrix, *at) for at in [(0, 1), (1, 0), (1, 1)]] == [
        "#b2182b",
        "#2166ac",
        "#f7f7f7",
    ]
    with pytest.raises(ValueError, match="do not fit 3 names"):
        matrix.show_matrix(np.zeros((2, 2)), "abc")
