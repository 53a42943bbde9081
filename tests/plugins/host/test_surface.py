"""The interface only grows, and its reference is current."""

import inspect
import pydoc
import re

from tests.plugins import surface
from workbench import api


def test_no_public_name_has_disappeared():
    assert "step fit-dipole(time)" in surface.frozen()
    assert sorted(surface.frozen() - surface.names()) == []


def test_a_lost_name_or_parameter_would_be_noticed(monkeypatch):
    before = surface.names()
    monkeypatch.setattr(api, "write", lambda result, path: None)
    monkeypatch.setattr(api, "__all__", [name for name in api.__all__ if name != "warn"])
    monkeypatch.delitem(api.STEPS, "music")
    assert before - surface.names() >= {"api.write(overwrite)", "api.warn", "step music"}


def test_new_names_are_frozen_and_in_the_reference():
    assert sorted(surface.names() - surface.frozen()) == [], f"Run {surface.COMMAND}"
    current = surface.REFERENCE.read_text("utf-8") == surface.reference()
    assert current, f"Run {surface.COMMAND}"


def test_every_public_name_is_described():
    silent = [
        f"{prefix}.{name}"
        for prefix, module in surface.MODULES.items()
        for name, thing in surface.public(module).items()
        if not surface.description(name, thing)
    ]
    assert silent == []


def test_dir_shows_only_what_is_public():
    for module in surface.MODULES.values():
        assert dir(module) == sorted(module.__all__)


def test_help_and_the_signature_give_a_steps_parameters():
    text = " ".join(pydoc.render_doc(api.fit_dipole, renderer=pydoc.plaintext).split())
    assert api.fit_dipole.summary in text
    assert "time : float, in ms; required The nearest sample is fitted." in text
    assert "until : float, in ms; default None (one sample) The end of a range" in text
    assert "pick : 'each', 'peak' or 'best-g'; default 'each'" in text
    assert "sphere : (x, y, z), in mm;" in text
    assert text.endswith("Returns ------- Dipoles")
    until = str(inspect.signature(api.fit_dipole).parameters["until"])
    assert until.endswith("Param('The end of a range of samples.', unit='ms')] = None")
    assert api.Step.__doc__.startswith("An analysis")


def test_the_reference_has_each_name_once_and_each_parameter_of_a_step():
    parts = surface.sections()
    assert list(parts) == ["Data types", "Steps", "Studies", "The plugin kit"]
    names = [name for part in parts.values() for section in part.values() for name in section]
    assert len(names) == len(set(names))
    assert set(names) >= {*api.__all__, "lcmv", "gui.Page", "testing.check_plugin"}
    assert next(iter(parts["Steps"]["Dipoles"])) == "fit_dipole"
    entry = surface.REFERENCE.read_text("utf-8").partition("#### `fit_dipole`")[2].split("####")[0]
    assert re.findall(r"^\| `(\w+)`", entry, re.M) == list(api.fit_dipole.parameters)
    assert "| `until` | float | ms | None (one sample) | The end of a range" in entry
