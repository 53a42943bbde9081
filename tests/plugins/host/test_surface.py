"""The interface only grows, and its reference is current."""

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
