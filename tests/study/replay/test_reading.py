"""Mistakes in a recipe are refused before any work, with their place and the way out."""

import pytest

from workbench import api, places
from workbench.study.replay import reading

RECIPE = '''\
title = """Not a key:
[steps.fit]
time = 1"""

[steps.averages]
step = "average"
recording = "recording"
window = [-100, 200]  # ms
reject = false

[steps.fit]
step = "fit-dipole"
data = "averages"
time = 100
'''


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ('"average"', '"avrage"', "line 6, step 'averages'", "Did you mean 'average'?"),
        ('"average"', '"lcvm"', "line 6, step 'averages'", "Did you mean 'lcmv'?"),
        ('"average"', '"os.system"', "line 6, step 'averages'", "Unknown step 'os.system'"),
        ("window", "windwo", "line 8, step 'averages'", "Did you mean 'window'?"),
        ("[-100, 200]", "[-100]", "line 8, step 'averages'", "takes 2 values, not 1"),
        ("false", '"no"', "line 9, step 'averages'", "takes true or false, not 'no'"),
        ("false", "0", "line 9, step 'averages'", "takes true or false, not 0"),
        ("reject = false", "lowpass = -1", "line 9, step 'averages'", "greater than or equal to 0"),
        ("= 100", '= "100"', "line 14, step 'fit'", "takes a number (ms), not '100'"),
        ("= 100", "= true", "line 14, step 'fit'", "takes a number (ms), not true"),
        ("= 100", "= nan", "line 14, step 'fit'", "finite"),
        ("= 100", "= 2020-01-01", "line 14, step 'fit'", "takes a number"),
        ("= 100", "= {a = 1}", "line 14, step 'fit'", "takes a number"),
        ("= 100", "= 1" + "0" * 400, "line 14, step 'fit'", "time cannot be"),
        ("= 100", '= 1\npick = "best_g"', "line 15, step 'fit'", "Did you mean 'best-g'?"),
        ("= 100", '= 1\nnoise = "fixd"', "line 15, step 'fit'", "Did you mean 'fixed'?"),
        ("= 100", '= 1\nhead = "averages"', "line 15, step 'fit'", "but 'averages' gives Averages"),
        ("= 100", '= 1\npersonal = ["bads"]', "line 15, step 'fit'", "Did you mean 'bad'?"),
        ("= 100", "= 1\nlabel = 3", "line 15, step 'fit'", "takes text"),
        ("time = 100", "", "line 11, step 'fit'", "needs time"),
        ('step = "fit-dipole"', "", "line 11, step 'fit'", "Say which step"),
        ('= "averages"', '= "averges"', "line 13, step 'fit'", "Did you mean 'averages'?"),
        ('= "recording"', '= "fit"', "line 7, step 'averages'", "must stand above"),
        ('= "recording"', '= {path = "a"}', "line 7, step 'averages'", "named by its role"),
        ("[steps.averages]", "[step.averages]", "line 5", "Did you mean 'steps'?"),
        ("[steps.averages]", "[[steps.averages]]", "line 5, step 'averages'", "as a table"),
        ("title", "format = 2\ntitle", "line 1", "newer MEG Workbench"),
        ("= 100", '= 1\n[files]\ncrosstalk = "a"', "line 16", "Did you mean 'cross_talk'?"),
        ("= 100", "= 1\n[patient.decisions.fit]\nbad = []", "line 15", "whose these are"),
        (
            "= 100",
            '= 1\n[steps.r]\nstep = "review-dipoles"\ndipoles = "fit"\nedit = "accept all"',
            "line 18, step 'r'",
            "is a verdict",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, place, words):
    assert RECIPE.count(old) == 1
    path = tmp_path / "recipe.toml"
    path.write_text(RECIPE.replace(old, new))
    with pytest.raises(api.InputError) as raised:
        api.read_recipe(path)
    assert str(raised.value).startswith(f"{path}, {place}: ")
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("# Nothing yet", "has 0 steps"),
        ("[steps.a]\nstep = average", "not valid TOML.*line 2"),
        ('[files]\na = "C:\\Users\\me"', "single quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("a = {" + "a." * 100_000 + "a = 1}", "nested too deeply"),
        ("#" * (reading.LARGEST_TEXT + 1), "too large"),
        ("".join(f"[steps.s{n}]\n" for n in range(reading.MOST_STEPS + 1)), "has 1001 steps"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(tmp_path, text, cause):
    (path := tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(api.WorkbenchError, match=cause):
        api.read_recipe(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    (path := tmp_path / "recipe.toml").write_text(RECIPE, encoding=encoding, newline="\r\n")
    assert api.read_recipe(path).steps == api.parse_recipe(RECIPE).steps


def test_a_personal_value_for_everyone_is_a_caution():
    assert api.parse_recipe(RECIPE + "sphere = [0, 0, 40]").cautions == ()
    [caution] = api.parse_recipe(RECIPE + 'bad = ["MEG 2443"]').cautions
    assert "same bad" in caution


def test_shared_files_lie_beside_the_recipe(tmp_path):
    text = RECIPE + 'noise = { file = "noise" }\n[files]\nnoise = "room-cov.fif"'
    assert api.parse_recipe(text, tmp_path / "a.toml").files == {"noise": tmp_path / "room-cov.fif"}


@pytest.mark.parametrize("path", sorted(places.resource("recipes").iterdir()), ids=lambda p: p.name)
def test_the_examples_are_valid(path):
    recipe = api.read_recipe(path)
    assert recipe.title
    assert not recipe.cautions
