"""A plugin's inverse method serves wherever the program's own do."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.support import oracle
from tests.support.plugins import HEADING, listed, put
from workbench import api
from workbench.api import testing
from workbench.cli import main
from workbench.core.imaging import methods

pytestmark = [
    pytest.mark.usefixtures("forgetting_plugins"),
    pytest.mark.filterwarnings("ignore:Template head"),
]

# The minimum norm once more, so that the program's own is the oracle.
TWIN = """
import numpy as np

@api.inverse_method("Twin")
def twin(model):
    weighted = model.lead * model.variances[..., None]
    gram = np.tensordot(weighted, model.lead, ((0, 1), (0, 1)))
    damping = np.trace(gram) / len(gram) / model.snr**2
    return 1 * weighted @ np.linalg.inv(gram + damping * np.eye(len(gram)))

@api.inverse_method("Slow twin", linear=False)
def slow_twin(model, white):
    return twin(model) @ white

@api.inverse_method("Plain", unit="")
def plain(model):
    return model.lead * 1e30
"""


@pytest.fixture(scope="module")
def given():
    evoked = replace(testing.averages(codes=(1,) * 4, noise=0.3).condition(), epochs=None)
    forward = testing.forward("cortex", 30)
    return {"data": api.Averages((evoked,)), "forward": forward, "noise": testing.covariance()}


@pytest.fixture
def twin():
    put("twins.py", TWIN, HEADING)
    return listed("twins")


@pytest.fixture
def files(given):
    for name, path in {"data": "x-ave.fif", "forward": "x-fwd.fif"}.items():
        api.write(given[name], path)
    return ["x-ave.fif", "--forward", "x-fwd.fif"]


@pytest.mark.parametrize("loose", [0, 0.3, 1])
def test_a_twin_of_the_minimum_norm_gives_its_currents_notes_and_resolution(twin, given, loose):
    sources = given["forward"].sources
    prior = api.SourceMap(sources, (sources.positions[:, 0] < 0) * 1.0, "Left")
    options = given | {"loose": loose, "snr": 2, "depth": 0.5, "prior": prior}
    own, linear, slow = (api.image(method=k, **options) for k in ("mne", "twin", "slow-twin"))
    for each in (linear, slow):
        assert oracle.relative_error(each.read(), own.read()) < 1e-4
        assert (each.notes, each.unit, each.signed) == (own.notes, own.unit, own.signed)
        if loose:
            vectors = (e.activity.vectors(90, 110) for e in (each, own))
            assert oracle.relative_error(*vectors) < 1e-4
    assert linear.title == "Twin, 1"
    maps = (api.resolution(each, source=7, kind="cross-talk").values for each in (linear, own))
    assert oracle.relative_error(*maps) < 1e-4
    with pytest.raises(api.InputError, match="needs a linear estimate"):
        api.resolution(slow, source=7)


@pytest.mark.slow
def test_it_has_a_threshold_an_operator_and_an_snr_from_the_data(twin, given):
    own, its = (api.image(method=k, **given) for k in ("mne", "twin"))
    thresholds = [api.corrected_threshold(each).column("threshold")[0] for each in (own, its)]
    assert thresholds[1] == pytest.approx(thresholds[0], rel=0.05)
    problem = own.activity.operator.problem
    kernels = (api.linear_operator(problem, each).kernel for each in ("twin", "mne"))
    assert oracle.relative_error(*kernels) < 1e-4
    for name in ("slow-twin", "mce", "sloretta"):
        with pytest.raises(api.InputError, match=r"not linear|Unknown method"):
            api.linear_operator(problem, name)
    chosen = (
        api.image(method=k, regularisation="cross-validation", **given) for k in ("twin", "mne")
    )
    assert oracle.relative_error(*(each.read() for each in chosen)) < 1e-3


def test_settings_that_a_method_does_not_read_are_not_claimed(twin, given):
    with pytest.warns(api.WorkbenchWarning, match="Plain does not use snr or depth or loose"):
        estimate = api.image(method="plain", snr=5, depth=1, loose=0.5, **given)
    assert estimate.notes[-1] == "Free orientations" and "SNR" not in " ".join(estimate.notes)
    assert np.isfinite(estimate.read()).all() and estimate.read().max() > 1e35
    prior = api.SourceMap(estimate.sources, np.arange(len(estimate.sources)) % 2.0, "Half")
    with pytest.raises(api.InputError, match="Plain takes no prior"):
        api.image(method="plain", prior=prior, **given)


def test_it_is_offered_without_being_imported(twin, capsys):
    offered = api.image.parameters["method"].choices
    assert offered[4:] == ("mce", "eloreta", "twin", "slow-twin", "plain")
    assert api.resolution.parameters["method"].choices[3:] == ("loreta", "eloreta", "twin", "plain")
    with pytest.raises(SystemExit):
        main(["image", "--help"])
    assert not twin.loaded
    assert main(["plugin", "list"]) == 0
    said = capsys.readouterr().out
    assert "|eloreta|twin|slow-twin|plain" in said and "image --method twin" in said


@pytest.mark.slow
def test_the_help_of_a_fresh_process_imports_no_plugin():
    code = (
        "import sys, contextlib\nfrom workbench.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['image', '--help'])\n"
        "assert not [name for name in sys.modules if name.endswith('.eloreta')]"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "|eloreta" in done.stdout


def test_the_commands_take_it_and_say_when_it_is_disabled(twin, files, capsys):
    assert main(["image", *files, "--method", "twin", "-o", "x.stc"]) == 0
    assert main(["resolution", *files, "--method", "twin", "--source", "3"]) == 0
    assert "Twin point-spread" in capsys.readouterr().out
    assert main(["resolution", *files, "--method", "slow-twin", "--source", "3"]) == 2
    assert "'eloreta', 'twin' or 'plain'" in capsys.readouterr().err
    twin.enable(False)
    assert main(["image", *files, "--method", "twin"]) == 2
    assert "The plugin twins is disabled" in capsys.readouterr().err
    assert "twin" not in api.image.parameters["method"].choices


def test_a_study_follows_the_plugins_code_and_outlives_it(twin, files):
    with api.Study.create("s") as study:
        data = study.run(api.read, "x-ave.fif")
        item = study.run(api.image, data, "x-fwd.fif", method="twin")
        first = study.result(item).read()
        assert "Plugin twins" in api.versions_of(study, item)
        recipe = api.parse_recipe(api.recipe_text(study))
        assert [each.values.get("method") for each in recipe.steps][-1] == "twin"
        put("twins.py", TWIN.replace("return 1 *", "return 2 *"), HEADING)
        twin.reload()
        study.recompute(item)
        np.testing.assert_allclose(study.result(study.graph[item]).read(), 2 * first, rtol=1e-5)
        twin.location.unlink()
        api.plugins()
        study.adjust(data, api.mark_bad, bad=["MEG0213"])
        with pytest.warns(api.WorkbenchWarning, match="Left stale, for want of a plugin"):
            study.recompute()
    with api.Study.open("s") as study:
        np.testing.assert_allclose(study.stored(study.graph[item]).read(), 2 * first, rtol=1e-5)


@pytest.mark.parametrize(
    ("returned", "fault"),
    [
        ("model.lead.mT", r"has the shape \(\d+, 306, 3\), where"),
        ("None", "is NoneType, not an array"),
        ("model.lead * float('nan')", "not all numbers"),
        ("model.lead", "Give currents in A·m"),
    ],
)
def test_a_wrong_kernel_is_refused(given, returned, fault):
    put("odd.py", f"@api.inverse_method('Odd')\ndef odd(model): return {returned}", HEADING)
    with pytest.raises(api.InputError, match=fault):
        api.image(method="odd", **given)


def test_a_method_that_is_not_linear_is_held_to_its_unit_and_to_memory(given, monkeypatch):
    put("twins.py", TWIN.replace("@ white", "@ white * 1e9"), HEADING)
    with pytest.raises(api.InputError, match="Give currents in A·m"):
        api.image(method="slow-twin", **given)
    monkeypatch.setattr(methods, "_MOST_MOMENTS", 30 * len(given["forward"].sources))
    with pytest.raises(api.InputError, match="Slow twin can image 20 ms at once"):
        api.image(method="slow-twin", **given)


@pytest.mark.parametrize(("name", "owner"), [("mne", "the program"), ("eloreta", "the bundled")])
def test_a_name_that_is_taken_is_refused(name, owner):
    put("odd.py", f"@api.inverse_method('Odd')\ndef {name}(model): pass", HEADING)
    assert f"The method {name} is taken by {owner}" in listed("odd").error


@pytest.mark.slow
def test_the_authors_check_passes_eloreta_and_fails_a_method_that_misplaces():
    assert np.median(testing.check_inverse_method("eloreta")) < 8
    source = "@api.inverse_method('Odd', unit='')\ndef odd(model): return model.lead[::-1]"
    put("odd.py", source, HEADING)
    with pytest.raises(AssertionError, match="The peaks of odd lie a median of"):
        testing.check_inverse_method("odd")


def test_eloreta_finds_every_lone_source_exactly(given):
    forward, evoked = given["forward"], given["data"].condition()
    samples = np.zeros((len(evoked.sensors), len(forward.sources)))
    samples[[evoked.sensors.index(name) for name in forward.channels]] = forward.normal_gain().T
    lone = api.Averages((api.Evoked("Lone", evoked.sensors, 1e-8 * samples, 100.0, 0.0, 1),))
    for loose in (0, 1):
        options = given | {"data": lone, "loose": loose, "find_bad": False}
        peaks = np.abs(api.image(method="eloreta", **options).read()).argmax(axis=0)
        np.testing.assert_array_equal(peaks, np.arange(len(peaks)))
