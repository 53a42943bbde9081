"""Tests between people, in the window."""

import numpy as np
import pytest

from tests.support import people
from workbench import api
from workbench.gui.batch.group import GroupDialog
from workbench.gui.batch.window import BatchWindow

pytestmark = pytest.mark.slow


def test_from_the_batch_window_to_the_pair_that_differs(user, tmp_path):
    results = people.write_batch(tmp_path)
    user.press("Ctrl+Shift+B")
    batch = user.window.findChild(BatchWindow)
    user.type(batch.form.out.box, str(results))
    user.click(batch.detail)
    user.click(batch.group)
    dialog = batch.findChild(GroupDialog)
    assert "patient (6 people) minus control (6)" in dialog.design.text()
    user.type(dialog.fields["groups"].boxes[0], "control; ptient")
    assert "Unknown group 'ptient'" in dialog.design.text()
    user.type(dialog.fields["groups"].boxes[0], "control; patient")
    user.pick(dialog.fields["covariates"].chooser.menu(), "age")
    assert "control (6 people) minus patient (6), allowing for age" in dialog.design.text()
    user.click(dialog.run_button)

    assert user.panel.title == "Rhythms"
    page = user.panel.page
    assert page.table.rows[0][1:] == ("yes", "control > patient", "R1 with R4")
    at = page.matrix.point_of(4, 1).toPoint()
    red, _, blue = user.pixels(page.matrix)[at.y(), at.x()]
    assert red > blue + 50
    assert page.people.series["control"][1].min() > 0.3 > page.people.series["patient"][1].max()
    assert page.cortex.is_seeded
    first, second = page.test.pairs[page.test.cluster(1).peak[0]]
    user.click(page.matrix, page.matrix.point_of(second, first).toPoint())
    assert page.place == second and np.array_equal(page.people.scores, page.test.scores[1])


def test_the_form_finds_the_people_of_open_files(user, answer, tmp_path):
    values = np.random.default_rng(0).standard_normal((12, 3, 40))
    age = np.arange(12) * 4 + 20
    values[:, 2, 20:28] += 0.2 * age[:, None]
    with api.Study.create(tmp_path / "a.study") as study:
        for name, each in [*zip(people.ids(12), people.waveforms(values), strict=True)][::-1]:
            api.write(each, tmp_path / f"{name}.npz")
            study.run("read", tmp_path / f"{name}.npz")
    user.open(tmp_path / "a.study")
    form = user.step("Statistics", "Test between people")
    form.fields["results"].list.selectAll()
    user.type(form.fields["participants"].boxes[0], str(people.table(tmp_path, age=age)))
    user.type(form.fields["column"].boxes[0], "age")
    user.click(form.run_button)
    page = user.panel.page
    assert page.place == 2 and page.table.rows[0][2] == "rises with age"
    assert 0.2 <= user.desk.cursor.latency <= 0.27 and page.waveforms.shaded[20:28].all()
    assert np.corrcoef(*page.people.series["People"])[0, 1] > 0.9
