"""Getting dipoles onto a head, and reading them there."""

from itertools import combinations

import numpy as np
import pytest
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor

from tests.support.window import where
from workbench import api
from workbench.gui.views.head.picture import HeadPicture, Marker
from workbench.gui.views.head.slices import SliceView
from workbench.report.dipole_table import volume_text


def test_labels_cover_neither_each_other_nor_a_dipole(qtbot):
    random = np.random.default_rng(4)
    for axis in range(3):
        qtbot.addWidget(view := SliceView(axis))
        view.resize(400, 260)
        places = random.uniform(-0.06, 0.06, 3) + random.uniform(-0.002, 0.002, (5, 3))
        names = [f"Hand N20m, left hemisphere {k}" for k in range(4)] + ["Long " * 40]
        markers = [Marker(xyz, QColor("green"), n) for xyz, n in zip(places, names, strict=True)]
        view.show_head(HeadPicture(api.Anatomy("head"), markers=tuple(markers)), places[0])
        view.grab()
        boxes = [box for _, box in view.tags]
        assert len(boxes) == 5 and all(map(QRectF(view.rect()).contains, boxes))
        assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
        assert not any(box.contains(*xy) for box in boxes for xy in view.pixels(places).tolist())


@pytest.mark.parametrize(
    ("mm3", "text"), [(66.44, "66.4"), (0.1, "0.1"), (0.012, "0.01"), (3e-6, "3e-06"), (0, "0.0")]
)
def test_a_small_volume_does_not_read_as_none(mm3, text):
    assert volume_text(mm3) == text


@pytest.mark.slow
def test_an_opened_head_is_offered_and_its_scalp_hides_no_dipole(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    assert user.form.step is api.fit_dipole
    user.open(data / "subjects" / "sample")
    panel = user.workspace("Dipoles")
    user.choose(panel.selection, "Left")
    user.press("F")
    assert "(left)" in user.desk.fit_in_hand().label
    user.tab(panel.tabs, "On the head")
    pane = panel.on_the_head
    assert pane.explanation.text() == "The measurement is not coregistered to sample."
    user.click(pane.place_button)
    assert "strays" not in user.window.workspace.notice.text
    assert any("strays" in each for each in pane.head.fit_item.notes)
    assert len(where(user.pixels(pane.views.scene), "green")) > 20

    user.open(data / "other-systems" / "ctf" / "somMDYO-18av.ds")  # Another person.
    user.workspace("Dipoles")
    user.click(user.window.workspace.next_button)
    assert not pane.views.isVisible() and pane.place_button.isVisible()


def test_an_averaged_ctf_data_set_is_fitted(user, data):
    user.open(data / "other-systems" / "ctf" / "somMDYO-18av.ds")
    user.workspace("Dipoles")
    user.click(user.window.workspace.next_button)
    evoked = user.desk.evoked
    assert (len(evoked.times), evoked.sample_at(0)) == (313, 62)
    user.fit_as_xfit()
    user.fill("time", "44")
    user.press("Return")
    fitted = user.desk.current(api.Dipoles).position[0] * 1e3
    assert np.linalg.norm(fitted - (-57.6, 5.9, 95.5)) < 2  # mne's fit of the first trial.
