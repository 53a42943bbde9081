"""A plugin's error names its own file and line."""

from pathlib import Path

import pytest

from tests.support.plugins import HEADING, put
from workbench import api
from workbench.api import testing
from workbench.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore:Template head"),
]

FAULTY = """
import numpy as np

def helper():
    return np.zeros(2) @ np.zeros(3)  # step

@api.step("Fail")
def fail(averages: api.Averages) -> api.Table:
    return helper()

@api.step("Turn")
def turn() -> api.Waveforms:
    return api.Waveforms("W", ("a", "b"), np.zeros((9, 2)), 100, 0)  # shape

@api.step("Forget")  # nothing
def forget() -> api.Table:
    pass

@api.step("Bare")  # bare
def bare() -> api.Waveforms:
    return np.zeros((2, 9))

@api.step("Strong")  # strong
def strong(size: float = 30) -> api.Waveforms:
    return api.Waveforms("W", ("a",), np.full((1, 9), size), 100, 0, "Am")

@api.record("faulty.count")
class Count:
    values: api.Array

@api.step("Count")
def count() -> Count:
    return Count(np.arange(3))

@api.facts(Count)
def _facts(result):
    return {"sum": result.values.sum(), "each": result.values, "by": {"any": result.values.any()}}

@api.step("Refuse")
def refuse(averages: api.Averages, late: bool = False) -> api.Table:
    if late:
        averages.condition().sample_at(99)
    try:
        {}["key"]
    except KeyError as error:
        raise api.InputError("Choose other data.") from error

@api.step("Work")
def work() -> api.Table:
    return api.Table(("a",), ((1,),))

@api.reader(".odd")
def read(path):
    return {}["key"]  # reader

@api.writer(api.Table, ".odd")
def write(table, path):
    table.missing  # writer

@api.inverse_method("Odd")  # kernel
def odd(model):
    return model.lead.T
"""


def place(mark, name="faulty/__init__.py"):
    lines = (HEADING + FAULTY).splitlines()
    return f"{name}, line {next(k for k, e in enumerate(lines, 1) if e.endswith(f'# {mark}'))})"


@pytest.fixture(scope="module")
def averages():
    return testing.averages(codes=(1, 1))


@pytest.fixture(autouse=True)
def faulty(averages, forgetting_plugins):
    put("faulty/__init__.py", FAULTY, HEADING)
    api.write(averages, "x-ave.fif")
    Path("given.odd").write_text("1")


@pytest.mark.parametrize(
    ("command", "mark", "cause"),
    [
        ("fail x-ave.fif", "step", "ValueError in the plugin faulty"),
        ("turn", "shape", "Transpose it"),
        ("forget", "nothing", "returned NoneType"),
        ("bare", "bare", "returns ndarray, not the Waveforms"),
        ("strong", "strong", "not nAm"),
        ("info given.odd", "reader", "'key'"),
        ("work -o x.odd", "writer", "AttributeError"),
        ("image x-ave.fif --forward x-fwd.fif --method odd", "kernel", "has the shape"),
    ],
)
def test_the_command_line_names_the_line(command, mark, cause, capsys):
    if mark == "kernel":
        api.write(testing.forward("cortex", 30), "x-fwd.fif")
    assert main(command.split()) != 0
    said = capsys.readouterr().err
    assert place(mark) in said and cause in said


def test_currents_of_a_heads_size_pass():
    assert api.strong(3e-8).values.max() == 3e-8


def test_facts_may_be_numpys(capsys):
    assert main(["count"]) == 0
    assert "0, 1, 2" in capsys.readouterr().out
    testing.check_step("count")


def test_a_span_outside_the_data_is_not_called_a_baseline(averages):
    with pytest.raises(api.InputError, match="The span 500 to 600 ms"):
        averages.condition().samples_in((0.5, 0.6))
    with pytest.raises(api.InputError, match="The baseline 500 to 600 ms"):
        averages.condition().with_baseline((0.5, 0.6))


def test_a_study_given_as_a_file_is_called_a_study(capsys):
    with api.Study.create("s"):
        Path("s/mri").mkdir()
    assert main(["fail", "s"]) == 2
    assert "s is a study" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--late"]])
def test_a_refusal_of_the_input_names_no_line(flags, capsys):
    assert main(["refuse", "x-ave.fif", *flags]) == 2
    assert ".py" not in capsys.readouterr().err


@pytest.mark.parametrize("mistake", ["1 / 0", "if True"])
@pytest.mark.parametrize("command", ["work", "image x-ave.fif --forward x-fwd.fif --method odd"])
def test_a_mistake_at_import_names_the_line_where_the_plugin_is_asked_for(mistake, command, capsys):
    if "x-fwd.fif" in command:
        api.write(testing.forward("cortex", 30), "x-fwd.fif")
    put("faulty/__init__.py", f"{FAULTY}{mistake}\n", HEADING)
    assert main(command.split()) == 2
    said, line = capsys.readouterr().err, len((HEADING + FAULTY).splitlines()) + 1
    assert "The plugin faulty cannot be used" in said and f"__init__.py, line {line})" in said


@pytest.mark.slow
def test_a_batch_names_the_line():
    api.write(testing.recording(codes=(1, 1)), "one_raw.fif")
    with api.Study.create("s") as study:
        put("faulty/__init__.py", FAULTY.replace("return helper()", "return work()"), HEADING)
        study.run("fail", study.run(api.average, "one_raw.fif"))
        Path("r.toml").write_text(api.recipe_text(study))
    put("faulty/__init__.py", FAULTY, HEADING)
    api.plugins()[-1].reload()
    assert main(["run", "r.toml", "one_raw.fif", "--out", "out"]) != 0
    assert place("step") in Path("out/summary.csv").read_text()
