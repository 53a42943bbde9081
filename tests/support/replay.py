"""Comparing a study with its replay."""

import subprocess
import sys
from dataclasses import fields, is_dataclass

import numpy as np

from workbench import api

AWKWARD = 'He said "it\'s\\n" """ \'\'\'\n); import os #\r\t{x} \x1b\x7f\u2028 患者 \\'


def assert_same(first, second, where="result"):
    """Bit for bit, through every field."""
    if is_dataclass(first):
        assert type(first) is type(second), where
        for name in (each.name for each in fields(first)):
            assert_same(getattr(first, name), getattr(second, name), f"{where}.{name}")
    elif isinstance(first, dict):
        assert_same(list(first.items()), list(second.items()), where)
    elif isinstance(first, tuple | list):
        assert len(first) == len(second), where
        for index, pair in enumerate(zip(first, second, strict=True)):
            assert_same(*pair, f"{where}[{index}]")
    else:
        np.testing.assert_array_equal(first, second, err_msg=where)


def assert_replayed(study, replay):
    """The same items, with the same labels, inputs and results."""
    ours, theirs = (
        sorted(each.graph, key=lambda item: (item.key, item.label)) for each in (study, replay)
    )
    assert [(e.step, e.label, e.input_keys) for e in theirs] == [
        (e.step, e.label, e.input_keys) for e in ours
    ]
    for one, again in zip(ours, theirs, strict=True):
        assert_same(study.result(one), replay.result(again), one.label)


def assert_replays_in_new_processes(study, recording, folder):
    script, recipe = folder / "analysis.py", folder / "analysis.toml"
    script.write_text(api.script_text(study), encoding="utf-8")
    recipe.write_text(api.recipe_text(study), encoding="utf-8")
    applying = (
        "import sys; from workbench import api; _, recipe, recording, out = sys.argv\n"
        "with api.Study.create(out) as s: api.apply_recipe(api.read_recipe(recipe), s, recording)"
    )
    for name, words in {"script": [script], "recipe": ["-c", applying, recipe, recording]}.items():
        done = subprocess.run([sys.executable, *words, folder / name], capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        with api.Study.open(folder / name) as replay:
            assert_replayed(study, replay)
