"""Records refuse wrong shapes and units, show themselves briefly, and give their parts by name."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.every_result import every_result
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.cli import main
from workbench.core.data import ArraySource
from workbench.core.data.shapes import unchecked
from workbench.core.record import parts_of
from workbench.study.storage.codec import Codec


def lattice(count):
    return api.SourceSpace(api.Anatomy("Test"), np.full((count, 3), 0.01), 0.005)


def estimate(values, sources=5, samples=7, **more):
    activity = api.StoredActivity(values)
    return api.SourceEstimate(lattice(sources), activity, 1e3, 0.0, samples, "Test", **more)


@pytest.fixture(scope="module")
def averages(data):
    return api.read(data / "vectorview" / "test-ave.fif.gz")


@given(st.lists(st.integers(1, 8), min_size=1, max_size=3))
def test_an_estimate_takes_its_own_shape_alone(shape):
    if shape == [5, 7]:
        assert estimate(np.zeros(shape)).read().shape == (5, 7)
    else:
        with pytest.raises(api.InputError, match=r"StoredActivity\.values has the shape"):
            estimate(np.zeros(shape))


def test_transposed_arrays_are_called_so(averages):
    evoked = averages.conditions[0]
    wrong = [
        lambda: estimate(np.zeros((7, 5))),
        lambda: replace(evoked, data=evoked.data.T),
        lambda: api.Waveforms("Test", ("a", "b"), np.zeros((9, 2)), 1e3, 0.0),
        lambda: api.Dipoles.of(np.zeros(2), np.zeros((3, 2)), np.zeros((2, 3))),
        lambda: api.Points(np.zeros((3, 8)), "head"),
    ]
    for make in wrong:
        with pytest.raises(api.InputError, match=r"is needed\. Transpose it\."):
            make()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: estimate(np.zeros((5, 7)), unit="nAm"), "SI units, as 'Am'"),
        (lambda: replace(estimate(np.zeros((5, 7))), sfreq=0), "in Hz"),
        (lambda: replace(estimate(np.zeros((5, 7))), activity=np.zeros((5, 7))), "StoredActivity"),
        (lambda: api.SourceMap(lattice(5), np.zeros(4), "Test"), r"\(5 sources\) is needed"),
        (
            lambda: api.Dipoles.of(np.zeros(1), np.array([[50.0, 0, 40]]), np.zeros((1, 3))),
            "not mm",
        ),
        (lambda: api.Table(("a", "b"), ((1, 2), (3,))), "1 values under 2 titles"),
        (lambda: api.Covariance(("a", "b"), np.eye(3)), "2 channels, 2 channels"),
        (lambda: api.Events(np.array([0.5]), np.ones(1), np.zeros(1), 1e3, 9), "not seconds"),
        (
            lambda: api.TimeFrequency.from_arrays(
                "Test", ["a"], np.ones(2), np.ones(3), {"power": np.ones((1, 3, 2))}
            ),
            "1 names, 2 frequencies, 3 times",
        ),
    ],
)
def test_a_wrong_field_is_named_with_its_cause(make, cause):
    with pytest.raises(api.InputError, match=cause):
        make()


def test_what_a_study_saved_opens_and_is_still_not_written(tmp_path):
    with unchecked():
        text = Codec(tmp_path).dumps(estimate(np.zeros((7, 5))))
    opened = Codec(tmp_path).loads(text)
    assert opened.activity.values.shape == (7, 5)
    with pytest.raises(api.InputError, match=r"\(5 sources, 7 samples\) is needed"):
        api.write(opened, tmp_path / "x.stc")
    assert not list(tmp_path.iterdir())


PLUGIN = '''
"""Mistakes"""
from dataclasses import replace
import numpy as np
from workbench import api

API_VERSION = "1.1"

@api.step("Scaled")
def scaled(averages: api.Averages, how: str) -> api.Averages:
    """Make a mistake."""
    return api.Averages((replace(averages[0], data=averages[0].data * 1e15),))

@api.step("Mistaken")
def mistaken(averages: api.Averages, how: str) -> api.SourceEstimate:
    """Make a mistake."""
    sources = api.SourceSpace(api.Anatomy("Test"), np.full((5, 3), 0.01), 0.005)
    values = np.full((7, 5) if how == "transposed" else (5, 7), 10 if how == "nano" else 1e-8)
    start = -200 if how == "milli" else -0.2
    return api.SourceEstimate(sources, api.StoredActivity(values), 1e3, start, 7, "X", unit="Am")
'''


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("rightly", ""),
        ("transposed", "Transpose it"),
        ("nano", "not nAm"),
        ("milli", "not ms"),
        ("femto", "not fT/cm"),
    ],
)
def test_a_plugins_mistake_writes_no_file(how, cause, data, home, forgetting_plugins, capsys):
    (home / "plugins").mkdir()
    (home / "plugins" / "mistakes.py").write_text(PLUGIN)
    api.plugins()
    given = data / "vectorview" / "test-ave.fif.gz"
    step, name = ("scaled", "x-ave.fif") if how == "femto" else ("mistaken", "x.stc")
    output = home / "out" / name
    output.parent.mkdir()
    assert main([step, str(given), "--how", how, "-o", str(output)]) == (2 if cause else 0)
    assert cause in capsys.readouterr().err
    assert len(list(output.parent.iterdir())) == (0 if cause else 1)


def test_conditions_by_name_and_by_place(averages):
    first, second = averages.conditions[:2]
    assert averages[second.name] is averages[second.name.upper()] is averages[1] is second
    assert (len(averages), list(averages)) == (4, list(averages.conditions))
    assert first.name in averages and "Tone" not in averages
    with pytest.raises(api.InputError, match=r"Unknown condition 'Tone'\. Choose from"):
        averages["Tone"]
    by_code = api.Averages((replace(first, name="1"), replace(second, name="2")))
    assert by_code["1"] is by_code[0]
    with pytest.raises(api.InputError, match="a place or an event code"):
        by_code[1]


def test_columns_signals_and_regions_by_name():
    assert api.Table(("a", "b"), ((1, 2), (3, 4)))["b"] == [2, 4]
    assert api.Waveforms("Test", ("a", "b"), np.eye(2), 1e3, 0.0)["b"].tolist() == [0, 1]
    region = api.Region("b", np.arange(2), np.ones(2))
    assert api.Regions(lattice(5), (region,))["b"] is region


def test_averages_in_one_line_and_users_text_stays_text(averages):
    named = api.Averages((replace(averages.conditions[0], name="<b>$a$</b>"),))
    assert repr(named) == (
        "<Averages: '<b>$a$</b>' (3 trials), -199.8 to 499.5 ms at 600.61 Hz, "
        "376 channels (204 grad, 102 mag, 60 eeg, 1 eog, 9 stim)>"
    )
    html = named._repr_html_()
    assert "&lt;b&gt;" in html and "$a$" not in html and "600.615" in html


@pytest.mark.slow
def test_every_result_and_its_parts_show_briefly(tmp_path):
    for part in parts_of(list(every_result(tmp_path)[0].values())):
        if hasattr(part, "_repr_html_"):
            line, html = repr(part), part._repr_html_()
            assert line.startswith(f"<{type(part).__name__}: ") and "\n" not in line
            assert len(line) < 350 and len(html) < 12_000 and "<table>" in html


def test_a_study_lists_its_items(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run("read", data / "vectorview" / "test-ave.fif.gz")
        item = study.rename(item, "<Tones>")
        assert repr(item) == "<Item 1: '<Tones>', by read>"
        assert repr(study) == "<Study: 'a.study', 1 item>"
        assert "&lt;Tones&gt;" in study._repr_html_()


def test_part_of_an_average_leaves_the_errors_of_the_whole_behind(averages):
    evoked = averages.conditions[0]
    whole = replace(evoked, standard_error=abs(evoked.data), plus_minus=evoked.data)
    part = replace(whole, data=whole.data[:, :3])
    assert whole.standard_error is not None
    assert (part.standard_error, part.plus_minus) == (None, None)
    with pytest.raises(api.InputError, match="Transpose"):
        replace(whole, standard_error=whole.data.T)


@pytest.mark.parametrize("shape", [(3, 9), (5, 9), (4, 8)])
def test_a_recording_whose_samples_do_not_fit_is_not_read(shape):
    whole = recording_of(plain_raw(np.zeros((4, 9))))
    with pytest.raises(api.InputError, match="Transpose it"):
        replace(whole, source=ArraySource(np.zeros((9, 4))))
    wrong = replace(whole, source=ArraySource(np.zeros(shape)))
    with pytest.raises(api.InputError, match=r"ArraySource\.samples has the shape"):
        wrong.read()
