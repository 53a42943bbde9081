"""What an author uses: the tutorial, the template, the simulated data and the contract check."""

import shlex
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.installers.test_installed import OFFLINE, call, copy_of_the_source, empty_environment
from tests.support import commands
from tests.support.plugins import HEADING, example, listed, put, tutorial_blocks
from workbench import api
from workbench.api import testing
from workbench.cli import main

pytestmark = pytest.mark.usefixtures("forgetting_plugins")


@pytest.fixture(scope="module")
def averages():
    return testing.averages()


@pytest.mark.filterwarnings("ignore:Template head")
def test_the_tutorial(capsys):
    names = {}
    for language, title, code in tutorial_blocks():
        if language == "sh":
            for line in code.splitlines():
                assert main(shlex.split(line)[1:]) == 0, capsys.readouterr().err
        elif language == "text":
            continue
        elif not title:
            exec(code, names)
        elif title.endswith("views.py"):
            assert listed(put(title, code).parent.name).load_views().LikenessPage.shows
        else:
            put(title, code)
            testing.check_plugin(Path(title).parts[0].removesuffix(".py"))
    assert len(example("swing.py").splitlines()) < 30
    assert Path("swings.csv").read_text().splitlines()[1].split(",")[1].startswith("MEG")
    assert Path("latencies.pdf").read_bytes().startswith(b"%PDF")
    [latency] = api.read("simulated.latencies.json").times.values()
    assert latency == pytest.approx(0.1, abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Template")
def test_a_plugins_command_is_given_the_anatomy_that_an_estimates_file_lacks(averages, monkeypatch):
    put("likeness/__init__.py", example("likeness/__init__.py"))
    estimate = api.image(averages, forward=testing.forward("cortex"))
    api.write(estimate, "tone-lh.stc")
    assert "subject" in commands.refusal("likeness tone-lh.stc")
    found = []
    monkeypatch.setattr("workbench.cli.commands.steps.summary", lambda e: found.append(e) or "")
    commands.run("likeness tone-lh.stc --subject template")
    np.testing.assert_allclose(found[0].correlation, api.likeness(estimate).correlation, atol=1e-4)


def test_a_plugins_conductor_serves_the_fit_and_the_forward_model(averages):
    put("unbounded.py", example("unbounded.py"))
    api.write(api.unbounded_head(averages), "x.head")
    listed("unbounded").reload()
    sphere = testing.forward(spacing=25)
    with pytest.warns(api.WorkbenchWarning, match="Template"):
        forward = api.forward(averages, sphere.sources, head="x.head")
    assert forward.model == "Unbounded conductor"
    # A radial dipole is silent in a sphere, and not without the volume currents.
    radial = forward.positions - (0, 0, 0.04)
    seen, silent = (
        np.abs(np.einsum("nk,nkc->nc", radial, each.gain)).max() for each in (forward, sphere)
    )
    assert seen > 1e4 * silent

    evoked, place, moment = averages.condition(), np.array([0.04, 0.02, 0.07]), [0, 3e-8, 0]
    rows = evoked.sensors.of_kind("grad", "mag")
    coils = evoked.sensors.coils.pick(rows).transformed(evoked.sensors.device_to_head)
    offsets = coils.points - place
    field = 1e-7 * np.cross(moment, offsets) / np.linalg.norm(offsets, axis=1)[:, None] ** 3
    data = np.zeros((len(evoked.sensors), 1))
    data[rows, 0] = np.add.reduceat(coils.weights * (field * coils.normals).sum(1), coils.starts)
    api.write(api.Evoked("Unbounded", evoked.sensors, data, 500, 0, 1), "x-ave.fif")
    with api.Study.create("s") as study:
        head = study.run(api.unbounded_head, "x-ave.fif")
        fit = study.run(api.fit_dipole, "x-ave.fif", 0, head=head)
        np.testing.assert_allclose(study.result(fit).position[0], place, atol=1e-4)
        np.testing.assert_allclose(study.result(fit).amplitude, 3e-8, rtol=0.01)
        put("unbounded.py", example("unbounded.py").replace("1e-7", "2e-7"))
        listed("unbounded").reload()
        np.testing.assert_allclose(study.result(study.revise(fit)).amplitude, 1.5e-8, rtol=0.01)


@pytest.mark.filterwarnings("ignore:Template head")
def test_a_plugins_inverse_method_gives_an_estimate_like_any_other(averages):
    put("scan.py", example("scan.py"))
    forward = testing.forward()
    estimate = testing.check_step("image", averages, forward, method="dipole-scan")
    peak = forward.positions[estimate.at(0.1).argmax()] * 1e3
    assert np.linalg.norm(peak - testing.Source().position) < 10
    api.write(estimate, "x.nii")
    assert len(api.source_peaks(estimate)) > 0


def test_the_simulation_is_what_mne_finds_in_it():
    source = testing.Source((45, -10, 70), (0, 1, 0), testing.bump(120, 10, 40), code=2)
    api.write(testing.averages([source], (1, 2, 2), noise=1e-3).condition("2"), "x-ave.fif")
    [evoked] = mne.read_evokeds("x-ave.fif", verbose="error")
    sphere = mne.make_sphere_model((0, 0, 0.04), None, verbose="error")
    radial = np.subtract(source.position, (0, 0, 40))
    direction = np.array([0, 1, 0]) - radial * radial[1] / (radial @ radial)
    dipole = mne.Dipole(
        [0], [np.array(source.position) / 1e3], [1], [direction / np.linalg.norm(direction)], [1]
    )
    gain = mne.make_forward_dipole(dipole, sphere, evoked.info, verbose="error")[0]["sol"]["data"]
    measured = evoked.get_data("meg")[:, evoked.time_as_index(0.12, use_rounding=True)[0]]
    assert evoked.nave == 2
    assert np.linalg.norm(measured - 40e-9 * gain[:, 0]) < 0.005 * np.linalg.norm(measured)


def test_the_simulated_noise_has_its_covariance():
    recording, covariance = testing.recording((), noise=2), testing.covariance(2)
    rows = [recording.sensors.index(name) for name in covariance.channels]
    np.testing.assert_allclose(
        recording.source.samples[rows].var(axis=1), covariance.matrix, rtol=0.05
    )
    with pytest.raises(api.InputError, match="radial"):
        testing.recording([testing.Source((0, 0, 90), (0, 0, 1))])


@pytest.mark.parametrize("name", [each.name for each in api.plugins() if each.origin == "bundled"])
def test_the_bundled_plugins_keep_the_contract(name):
    testing.check_plugin(name)
    assert listed(name).commands


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("from workbench.core import record", "imports workbench.core.record"),
        ("from workbench import places", "imports workbench.places"),
        ("@api.record('other')\nclass Other: pass", "does not begin with 'faulty.'"),
        ("TAG = 'faulty.x'\n@api.record(TAG)\nclass X: pass", "not seen before loading"),
        ("@api.step('X')\ndef xx() -> api.Table: pass", "no docstring"),
        ("@api.step('X')\ndef xx(n: int) -> api.Table: 'Help.'", "n of xx has no help"),
        ("@api.step('X')\ndef xx() -> int: 'Help.'", "does not declare the result type"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_the_contract_finds_a_plugins_faults(source, fault):
    put("faulty.py", source, HEADING)
    with pytest.raises(AssertionError, match=fault):
        testing.check_plugin("faulty")


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("return 3", "returns int"),
        ("given.values[0] += 1; return Made(0)", "changes its inputs"),
        ("import random; return Made(random.random())", "another result"),
        ("return Made({1, 2})", "cannot be stored"),
        ("return Made(0)", "writes nothing"),
    ],
)
def test_the_contract_finds_a_steps_faults(body, fault):
    source = f"""
        @api.record("faulty.made")
        class Made:
            value: object
        @api.writer(Made, ".made")
        def write(made, path): pass
        @api.step("X")
        def faulty(given: api.Waveforms) -> Made:
            {body}
    """
    put("faulty.py", source, HEADING)
    with pytest.raises(AssertionError, match=fault):
        testing.check_step("faulty", api.Waveforms("W", ("a",), np.zeros((1, 3)), 100, 0))


def test_a_new_plugin_in_the_users_folder_works_at_once(averages):
    assert main(["plugin", "new", "field-power", "--user"]) == 0
    testing.check_plugin("field_power")
    curve = testing.check_step("field-power", averages)
    assert (curve.title, curve.unit) == ("Field power", "fT/cm")


def test_the_bundle_never_advises_pip(monkeypatch, capsys):
    monkeypatch.setattr("sys.frozen", True, raising=False)
    assert main(["plugin", "new", "ready"]) == 0
    assert main(["plugin", "new", "apart", "--folder", "here"]) == 0
    assert (api.plugins_folder() / "ready" / "__init__.py").exists()
    said = capsys.readouterr().out
    assert "pip install" not in said and "copy its folder apart into" in said


@pytest.mark.parametrize(
    "name", ["", "../x", "9x", "class", "json", "average", "tracking", "warn", "max"]
)
def test_a_bad_name_is_refused(name, capsys):
    assert main(["plugin", "new", name]) == 2
    assert capsys.readouterr().err.startswith("error: ")
    assert not any(Path().iterdir())


def test_a_new_plugin_replaces_nothing():
    (path := api.new_plugin("mine", ".") / "README.md").write_text("Mine")
    assert main(["plugin", "new", "mine"]) == 2
    assert path.read_text() == "Mine"


_REPLAY = """
from workbench import api
[plugin] = [each for each in api.plugins() if each.origin == "installed"]
assert [(step.menu, step.title) for step in plugin.steps] == [("Plugins", "Field power")]
with api.Study.create("s") as study:
    data = study.run(api.read, "x-ave.fif")
    curve = study.run("field-power", data, smooth=10)
    study.undo()
    assert len(study.graph) == 1
    study.redo()
with api.Study.open("s") as study:
    before = study.result(curve).values
    study.adjust(data, api.mark_bad, bad=["MEG0213"])
    assert study.is_stale(curve)
    study.recompute()
    assert (study.result(curve).values != before).any()
print(api.load_plugin("tracking").__name__)
"""


@pytest.mark.slow
def test_the_generated_plugin_in_a_clean_environment(tmp_path, averages):
    source, scripts = copy_of_the_source(tmp_path / "source"), empty_environment(tmp_path / "env")
    python, program = scripts / "python", scripts / "meg-workbench"
    call(python, "-m", "pip", "install", *OFFLINE, "-I", source, cwd=tmp_path)
    shutil.rmtree(source)
    call(program, "plugin", "new", "field_power", cwd=tmp_path)
    project = tmp_path / "meg-workbench-field-power"
    call(python, "-m", "pip", "install", *OFFLINE, project, cwd=tmp_path)
    shutil.rmtree(project / "field_power")
    assert "2 passed" in call(python, "-m", "pytest", "-p", "no:pytest-qt", cwd=project)
    assert "failed" not in call(program, "plugin", "list", cwd=tmp_path)
    api.write(averages, "x-ave.fif")
    call(program, "field-power", "x-ave.fif", "-o", "x.csv", cwd=tmp_path)
    assert len(Path("x.csv").read_text().splitlines()) == 1 + len(averages.condition().times)
    assert call(python, "-c", _REPLAY, cwd=tmp_path).strip() == "workbench_plugins.tracking"
