from dataclasses import replace
from typing import Annotated, Literal

import pytest

from tests.support import simulate
from workbench import api
from workbench.cli import main


@pytest.fixture
def shifted():
    @api.step("Shifted events")
    def shifted_events(
        recording: api.Recording,
        delay: Annotated[float, api.Param("The stimulus lags by this.", "ms", minimum=0)],
        way: Literal["later", "earlier"] = "later",
    ) -> api.Events:
        """Find events and move them by 100% of a delay."""
        events = api.find_events(recording)
        shift = round(delay / 1e3 * recording.sfreq) * (1 if way == "later" else -1)
        return replace(events, samples=events.samples + shift)

    yield shifted_events
    del api.STEPS["shifted-events"]


def test_a_new_step_gets_its_command_and_help(shifted, simulated_raw, tmp_path, capsys):
    output = tmp_path / "x.tsv"
    arguments = [str(simulated_raw), "--delay", "20", "--way", "earlier", "-o", str(output)]
    assert main(["shifted-events", *arguments]) == 0
    assert api.import_events(simulated_raw, output).samples[0] == simulate.ONSETS[0] - 10
    for asked in (["--help"], ["shifted-events", "--help"]):
        with pytest.raises(SystemExit):
            main(asked)
        text = " ".join(capsys.readouterr().out.split())
        assert "move them by 100% of a delay" in text
    assert "The stimulus lags by this. In ms." in text


def test_a_study_outlives_a_steps_plugin(shifted, study, simulated_raw, monkeypatch):
    item = study.run("shifted-events", simulated_raw, 20)
    study.close()
    with monkeypatch.context() as patch, api.Study.open(study.folder) as again:
        patch.delitem(api.STEPS, "shifted-events")
        assert again.result(item).samples[0] == simulate.ONSETS[0] + 10
        with pytest.raises(api.InputError, match="Unknown step 'shifted-events'"):
            again.revise(item, delay=30)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs delay"),
        ({"delay": -1}, "delay cannot be -1"),
        ({"delay": float("nan")}, "finite"),
        ({"delay": 1, "way": "up"}, "'later' or 'earlier'"),
        ({"delay": 1, "dealy": 2}, "Unknown parameter"),
    ],
)
def test_arguments_are_checked(shifted, simulated_raw, arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        shifted(simulated_raw, **arguments)


def test_a_bad_declaration_fails_at_once():
    def untyped(value): ...
    def formless(value: dict): ...
    def average(value: int): ...

    for function, cause in [(untyped, "no type"), (formless, "no form"), (average, "already")]:
        with pytest.raises(TypeError, match=cause):
            api.step("Bad")(function)
