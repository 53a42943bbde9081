"""Figures as files: their size, their text, the commands, de-identifying, and plugins' types."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from tests.support.printed import words_of
from workbench import api
from workbench.api import testing
from workbench.cli import main
from workbench.cli.commands.steps import _kinds, _suited_kind

TIMES = np.arange(50) / 100 - 0.1
WAVES = api.Waveforms("Costs", ("$5 to $6", "_b"), np.array([TIMES, -TIMES]), 100, -0.1, "nAm")


def svg_texts(path):
    return re.findall(r">([^<>]+)</text>", path.read_text("utf-8"))


def test_a_file_has_the_chosen_size_and_real_literal_text(tmp_path):
    for ending in ("png", "svg", "pdf"):
        api.write(WAVES, tmp_path / f"a.{ending}", width=127, height=50.8, dpi=100, font_size=9)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.size == (500, 200)
        assert set(picture.info) == {"dpi"}
    svg, pdf = (tmp_path / "a.svg").read_text("utf-8"), (tmp_path / "a.pdf").read_bytes()
    assert {"$5 to $6", "_b", "Costs", "Time (ms)", "nAm"} <= set(svg_texts(tmp_path / "a.svg"))
    assert 'width="360pt" height="144pt"' in svg
    assert re.search(r"font-size: 9px[^>]*>Costs", svg)
    assert b"/MediaBox [ 0 0 360 144 ]" in pdf and b"/CIDFontType2" in pdf
    assert b"CreationDate" not in pdf and "dc:date" not in svg


def test_the_users_settings_are_neither_used_nor_changed(tmp_path):
    api.write(WAVES, tmp_path / "usual.svg")
    own = {"text.usetex": True, "font.size": 30, "savefig.bbox": "tight", "svg.fonttype": "path"}
    with matplotlib.rc_context(own):
        before = dict(matplotlib.rcParams.copy())
        api.write(WAVES, tmp_path / "own.svg")
        assert dict(matplotlib.rcParams.copy()) == before
    assert (tmp_path / "own.svg").read_bytes() == (tmp_path / "usual.svg").read_bytes()
    figure = api.plot(WAVES)
    assert (figure.get_figwidth() * 25.4, figure.dpi) == (pytest.approx(85), 600)
    figure.savefig(tmp_path / "later.svg")
    assert svg_texts(tmp_path / "later.svg") == svg_texts(tmp_path / "usual.svg")
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colour": "red"}, "Did you mean 'colours'"),
        ({"seed": "a"}, "no use for seed"),
        ({"limits": (2, 1)}, "must rise"),
        ({"width": 3.3}, "width cannot be 3.3"),
        ({"window": (0.1, 0.2)}, "runs from -100 to 390 ms"),
        ({"channels": "c"}, "Unknown signal 'c'"),
        ({"height": 20, "font_size": 30}, "does not fit in 85 by 20 mm"),
        ({"width": 1000, "dpi": 2400}, "million pixels"),
    ],
)
def test_bad_options_are_named_and_leave_no_file(tmp_path, options, message):
    with pytest.raises(api.InputError, match=message):
        api.write(WAVES, tmp_path / "a.png", **options)
    assert not list(tmp_path.iterdir())


def test_what_has_no_figure_is_refused(tmp_path):
    with pytest.raises(api.InputError, match=r"no figure for Transform\. Plot the result of"):
        api.plot(api.Transform("head", "mri", np.eye(4)))
    with pytest.raises(api.InputError, match="no figure for ndarray"):
        api.plot(TIMES)
    with pytest.raises(api.InputError, match="A figure's name must end in"):
        api.write(WAVES, tmp_path / "a.tiff")
    with pytest.raises(api.InputError, match="width is for figures"):
        api.write(WAVES, tmp_path / "a.csv", width=90)
    with pytest.raises(api.InputError, match="no figure for Forward"):
        _suited_kind(api.forward, tmp_path / "a.png", False)


def test_an_output_may_suit_any_type_that_a_step_returns(tmp_path):
    step = SimpleNamespace(returns=api.Covariance | api.Table)
    assert _kinds(step) == (api.Covariance, api.Table)
    assert _suited_kind(step, tmp_path / "a.csv", False) is api.Table
    with pytest.raises(api.InputError, match="must end in one of"):
        _suited_kind(step, tmp_path / "a.dip", False)


@pytest.mark.slow
def test_commands_draw_and_deidentify(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    evoked = testing.averages().conditions[0]
    api.write(api.Averages((replace(evoked, name="Moeller"), evoked)), "a-ave.fif")
    line = "plot a-ave.fif --condition moeller --channels MEG0113 --title 'Of Sorens' -o "
    assert main(shlex.split(line + "plain.svg")) == 0
    assert {"Of Sorens", "MEG 0113", "fT/cm"} <= set(svg_texts(tmp_path / "plain.svg"))
    assert main(shlex.split(line + "plain.svg")) == 2
    assert main(shlex.split(line + "clean.svg --deidentify")) == 0
    assert "Of Sorens" in capsys.readouterr().err
    assert main(shlex.split("plot a-ave.fif --channels MEG0113 --deidentify -o two.svg")) == 0
    assert any(re.match(r"condition \d{5}", each) for each in svg_texts(tmp_path / "two.svg"))
    for name in ("clean.svg", "two.svg"):
        assert not re.search("moeller|sorens", (tmp_path / name).read_text("utf-8"), re.I)
    assert main(shlex.split("peaks a-ave.fif --condition Moeller -o peaks.svg")) == 0
    assert "channel" in svg_texts(tmp_path / "peaks.svg")
    assert main(shlex.split("plot a-ave.fif -o a.csv")) == 2


def test_a_steps_command_writes_its_figure(tmp_path):
    api.write(WAVES, source := tmp_path / "a.npz")
    assert main(["read", str(source), "-o", str(tmp_path / "a.svg")]) == 0
    assert main(["plot", str(source), "--channels", "_b", "-o", str(tmp_path / "b.svg")]) == 0
    assert set(svg_texts(tmp_path / "a.svg")) - set(svg_texts(tmp_path / "b.svg")) >= {"$5 to $6"}


@api.record("test-plots.counts")
class Counts:
    who: str


def test_a_plugin_draws_its_own_types(tmp_path):
    with pytest.raises(api.InputError, match=r"@api\.plotter"):
        api.plot(Counts("A"))

    @api.plotter(Counts, options=["limits"])
    def draw(figure, result, options):
        figure.subplots().set(xlabel=result.who, ylabel="Sorens", yscale="log", ylim=options.limits)

    words = words_of(api.plot(Counts("$x^2$"), limits=(1, 100), dpi=50))
    assert {"$x^2$", "1", "10", "100"} <= set(words)
    with pytest.warns(api.WorkbenchWarning, match="Moeller"):
        api.write(Counts("Moeller"), tmp_path / "a.svg", deidentify=True)
    assert svg_texts(tmp_path / "a.svg").count("[removed]") == 2
    with pytest.raises(TypeError, match="built-in type"):
        api.plotter(api.Table)(draw)


@pytest.mark.slow
def test_a_figure_needs_no_display_and_no_pyplot(tmp_path):
    script = (
        "import sys; from workbench import api; from workbench.api import testing\n"
        "api.write(testing.averages(), sys.argv[1], dpi=50)\n"
        "assert not {'matplotlib.pyplot', 'PySide6', 'vtkmodules'} & set(sys.modules)"
    )
    environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.pdf"], check=True, env=environment)
    assert (tmp_path / "a.pdf").stat().st_size > 10_000
