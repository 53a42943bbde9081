"""A study made by clicks is exported and replayed, and its recipe applied to another patient."""

import subprocess
import sys

import mne
import numpy as np
import pytest
from PySide6.QtWidgets import QMenu

from tests.support import cohort
from workbench import api
from workbench.gui.replay.applying import ApplyWindow

LABEL = 'N100 "left" \'\'\' """\nimport os # \\'


def _exports(user):
    menus = user.window.menuBar().findChildren(QMenu)
    return next(each for each in menus if each.title() == "Export the s&teps")


def _in_tree(user, item):
    tree = user.window.tree
    at = tree.visualItemRect(tree.nodes[item.number]).center()
    user.click(tree.viewport(), at)
    return at


@pytest.fixture
def files(tmp_path):
    return cohort.write_files(tmp_path / "data", 2)


@pytest.fixture
def clicked(user, files, answer):
    """Bad channel, filter, average and dipole, all by mouse and keys."""
    answer(files[0])
    user.press("Ctrl+O")
    for menu, title, fields in [
        ("Recording", "Mark bad", {"bad": [cohort.bad_channel(1)]}),
        ("Recording", "Filter", {"lowpass": ["40"]}),
        ("Average", "Average", {"event": ["left=1"], "window": ["-100", "200"]}),
        ("Dipoles", "Fit dipole", {"time": ["100"]}),
    ]:
        form = user.step(menu, title)
        for name, texts in fields.items():
            user.fill(name, *texts)
        user.click(form.run_button)
        assert not form.error.text
    [dipoles] = user.desk.graph.holding(api.Dipoles)
    _in_tree(user, dipoles)
    answer(LABEL)
    user.press("F2")
    return user


def _numbers(study):
    [averages], [dipoles] = (study.graph.holding(kind) for kind in (api.Averages, api.Dipoles))
    fit = study.result(dipoles)
    return dipoles.label, study.result(averages).conditions[0].data, fit.position, fit.moment


@pytest.mark.slow
def test_a_study_of_clicks_replays_in_a_new_process(clicked, files, answer, tmp_path):
    script, recipe = tmp_path / "analysis.py", tmp_path / "analysis.toml"
    answer(script, recipe)
    clicked.pick(_exports(clicked), "Export the study as a script")
    clicked.pick(_exports(clicked), "Export the study as a recipe")
    command = [sys.executable, "-m", "workbench", "run", recipe, files[0], "--out", tmp_path / "b"]
    for arguments in ([sys.executable, script, tmp_path / "a.study"], command):
        subprocess.run(arguments, check=True)
    wanted = _numbers(clicked.desk.study)
    assert wanted[0] == LABEL and np.linalg.norm(wanted[2][0] - cohort.sources(1)[0]) < 0.003
    for folder in (tmp_path / "a.study", tmp_path / "b" / "sub-01_raw.study"):
        with api.Study.open(folder) as study:
            np.testing.assert_equal(_numbers(study), wanted)


def _apply_window(user, answer, recipe, recording):
    user.press("Ctrl+Shift+R")
    window = user.window.findChild(ApplyWindow)
    answer(recipe, recording)
    user.click(window.recipe.buttons[0])
    user.click(window.recording.buttons[0])
    return window


def _bad(desk):
    return desk.adjustment(api.Recording, api.mark_bad)["bad"]


@pytest.mark.slow
def test_a_result_s_recipe_asks_for_another_patient_s_decisions(clicked, files, answer, tmp_path):
    user, desk, recipe = clicked, clicked.desk, tmp_path / "average.toml"
    first, before = desk.study.folder, list(desk.graph)
    at = _in_tree(user, desk.graph.holding(api.Averages)[0])
    user.window.tree.customContextMenuRequested.emit(at)
    answer(recipe)
    user.pick(user.window.tree.findChild(QMenu), "Export this result's steps as a recipe")
    window = _apply_window(user, answer, recipe, files[1])
    assert list(window.questions.decision_answers) == [("bad_channels", "bad")]
    user.click(window.apply_button)
    assert desk.study.folder != first and not desk.graph.holding(api.Dipoles)
    assert set(_bad(desk)) == set(api.suggest_bads(files[1]).column("channel"))
    assert cohort.bad_channel(2) in _bad(desk) and cohort.bad_channel(1) not in _bad(desk)
    assert len(desk.study.history) == 1
    assert window.notes.isVisible() and "found anew" in window.notes.item(0).text()

    window.close()
    desk.undo()
    window = _apply_window(user, answer, recipe, files[1])
    user.type(window.questions.decision_answers["bad_channels", "bad"].field.boxes[0], "MEG 0111")
    user.click(window.apply_button)
    assert _bad(desk) == ("MEG 0111",) and "Nothing was decided anew" in window.status.text()
    with api.Study.open(first) as study:
        assert list(study.graph) == before


NEEDS_NOISE = """format = 1
[steps.average]
step = "average"
recording = "recording"
event = ["1"]
[steps.noise]
step = "read"
path = { file = "noise" }
"""


def test_a_faulty_recipe_or_a_lacking_file_is_refused_and_leaves_no_study(
    user, files, answer, tmp_path, home
):
    recipe = tmp_path / "r.toml"
    recipe.write_text(NEEDS_NOISE.replace("event =", "evnt ="))
    window = _apply_window(user, answer, recipe, files[0])
    assert "'event'" in window.error.text and not window.apply_button.isEnabled()
    recipe.write_text(NEEDS_NOISE)
    answer(recipe)
    user.click(window.recipe.buttons[0])
    user.click(window.apply_button)
    assert "'noise' must be given" in window.error.text and not list(home.glob("studies/*"))
    mne.make_ad_hoc_cov(mne.io.read_info(files[0])).save(tmp_path / "own-cov.fif")
    answer(tmp_path / "own-cov.fif")
    user.click(window.questions.file_answers["noise"].file.buttons[0])
    user.click(window.apply_button)
    assert [item.label for item in user.desk.graph.holding(api.Covariance)] == ["own-cov.fif"]
