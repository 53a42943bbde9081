"""Each step has a place in the menus, and is found by its name, a synonym or a misspelling."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench import api
from workbench.cli import main
from workbench.study.plugins.catalogue import OWN_COMMANDS
from workbench.study.plugins.commands import step_wordings
from workbench.study.steps.menus import STEP_MENUS, commands_in
from workbench.study.steps.searching import CommandIndex
from workbench.study.steps.synonyms import SYNONYMS


@pytest.fixture(scope="module")
def index():
    return CommandIndex(step_wordings())


def built_in():
    return [e for e in api.STEPS.values() if e.function.__module__.startswith("workbench.")]


def test_each_built_in_step_has_one_place_and_that_in_its_own_menu():
    places = [(name, menu) for menu in STEP_MENUS for name in commands_in(menu)]
    assert len(places) == len(dict(places))
    declared = {(each.name, each.menu) for each in built_in() if each.menu}
    assert declared - set(places) == set(), "Give it a place in study/steps/menus.py"
    assert {*dict(places), *SYNONYMS} <= {each.name for each in built_in()} | OWN_COMMANDS


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("ECD", "fit-dipole"),
        ("maxfilter", "sss"),
        ("Max filter", "sss"),
        ("epochs", "average"),
        ("notch", "filter"),
        ("lowpass", "filter"),
        ("PSD", "spectrum"),
        ("coreg", "coregister"),
        ("dipol", "fit-dipole"),
        ("run the ICA", "ica"),
        ("fitler", "filter"),
        ("slorta", "image"),
        ("leadfeild", "forward"),
    ],
)
def test_what_people_type_finds_the_step(index, text, name):
    assert index.find(text)[0] == name


def test_a_steps_own_title_finds_it_first(index):
    assert [each.name for each in built_in() if index.find(each.title)[0] != each.name] == []


def test_a_plugins_steps_are_found_by_its_title_and_nonsense_finds_nothing():
    assert {"lcmv", "dics"} <= set(api.search_steps("beamfromer")[:5])
    assert api.search_steps("frobnicate") == api.search_steps(" ") == []


@settings(max_examples=20)
@given(st.text(max_size=30))
def test_any_text_finds_each_step_once_at_most(index, text):
    found = index.find(text)
    assert len(found) == len(set(found))


@pytest.mark.parametrize(("typed", "meant"), [("maxfilter", "sss"), ("fit-spike", "fit-spikes")])
def test_an_unknown_command_is_answered_with_the_one_that_it_means(capsys, typed, meant):
    assert main([typed]) == 2
    assert f"Did you mean {meant!r}?" in capsys.readouterr().err
