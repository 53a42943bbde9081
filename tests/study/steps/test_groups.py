"""Parameter groups: one declaration, and flat flags, fields and keywords."""

import inspect
from dataclasses import KW_ONLY
from typing import Annotated

import pytest

from workbench import api
from workbench.study.steps.groups import flattened


@api.parameter_group()
class Band:
    low: Annotated[float, api.Param("The lower edge.", "Hz")] = 1
    high: Annotated[float, api.Param("The upper edge.", "Hz")] = 40
    _: KW_ONLY
    steep: bool = False


@api.parameter_group(("high",))
class WideBand(Band):
    notch: float = 50


def test_fields_stand_where_the_group_does_and_reach_the_function_as_one_object():
    @flattened
    def function(first: int, *, band: WideBand, last: str = "z") -> tuple:
        return first, band, last

    names = ["first", "high", "low", "notch", "last", "steep"]
    assert list(inspect.signature(function).parameters) == names
    assert function(1, 30, steep=True) == (1, WideBand(high=30, steep=True), "z")


def test_a_name_that_a_group_has_too_is_refused():
    def function(low: float = 0, *, band: Band) -> None: ...

    with pytest.raises(TypeError, match="groups of function"):
        flattened(function)


def test_the_dipole_steps_share_one_declaration_in_the_order_of_release_1():
    order = ["channels", "noise", "sphere", "baseline", "bad", "head", "bem", "trans"]
    for step in (api.fit_dipole, api.bootstrap, api.propose_model, api.dipole_model, api.music):
        names = list(step.parameters)
        assert names[names.index("channels") :][: len(order)] == order
        assert step.parameters["noise"].default == "auto"
    for step in (api.forward, api.map_function, api.fit_spikes, api.apply_model):
        assert step.parameters["sphere"].spec is api.fit_dipole.parameters["sphere"].spec
