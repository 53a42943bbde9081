import json
import os
import subprocess
import sys

import numpy as np
import pytest

from workbench import api, frozen, places
from workbench.cli import main
from workbench.core.filters.fir import Filter
from workbench.core.forward.spheres.sphere import SphereField
from workbench.diagnostics import opengl, self_test


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.setattr(opengl, "lacks_display", lambda: True)


def failed():
    return {each.name: each for each in self_test.self_test() if not each.passed}


def test_json_needs_no_display(capsys, monkeypatch):
    monkeypatch.setenv("MEG_WORKBENCH_THREADS", "1")
    assert main(["doctor", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["passed"] and len(found["self_test"]) == 5
    assert found["versions"]["numpy"] == np.__version__
    assert found["threads"]["numerics"] == 1
    assert found["folders"]["plugins"] == {"path": str(places.plugins_folder()), "writable": True}
    assert {"name": "tracking", "origin": "bundled", "state": "ready", "error": None} in found[
        "plugins"
    ]
    assert found["warnings"] == ["3D views cannot be drawn: there is no display."]


def test_a_mirrored_field_fails_the_command(capsys, monkeypatch):
    def mirrored(field):
        return lambda self, at: field(self, at * [-1, 1, 1])

    for name in "lead", "lead_and_gradient":
        monkeypatch.setattr(SphereField, name, mirrored(getattr(SphereField, name)))
    assert main(["doctor"]) == 1
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for start in ("Field of a dipole FAILED", "Dipole fit FAILED", "Average passed"):
        assert any(line.startswith(start) for line in lines)
    assert "Do not rely" in lines[-1]


def test_a_filter_that_delays_by_one_sample_fails(monkeypatch):
    taps = Filter.taps
    monkeypatch.setattr(Filter, "taps", lambda self, sfreq: np.r_[0, 0, taps(self, sfreq)])
    assert list(failed()) == ["Low-pass filter"]


@pytest.mark.parametrize(
    ("welch", "cause"),
    [(lambda *_: (np.ones(2), np.full(2, np.nan)), "not a number"), (None, "TypeError")],
)
def test_a_breakdown_fails_its_own_trial_only(monkeypatch, welch, cause):
    monkeypatch.setattr(self_test, "welch", welch)
    [test] = failed().values()
    assert test.name == "Power spectrum" and cause in test.failure


def test_a_broken_plugin_and_a_blocked_folder_are_warnings(tmp_path, monkeypatch):
    places.plugins_folder().mkdir(parents=True)
    (places.plugins_folder() / "broken.py").write_text('API_VERSION = "1.0"\nimport absent_here')
    (tmp_path / "file").touch()
    monkeypatch.setattr(places, "studies_folder", lambda: tmp_path / "file" / "studies")
    found = api.doctor()
    _, folder, plugin = found.warnings
    assert found.passed and "studies folder cannot be written" in folder and "absent_here" in plugin


def test_a_probe_that_dies_is_explained(monkeypatch):
    monkeypatch.setattr(opengl, "lacks_display", lambda: False)
    monkeypatch.setattr(opengl, "_PROBE", "raise ImportError('libGL.so.1 is missing')")
    assert opengl.probe() == (False, "ImportError: libGL.so.1 is missing")


@pytest.mark.parametrize(("before", "after"), [({"LD_LIBRARY_PATH_ORIG": "/a"}, "/a"), ({}, None)])
def test_other_programs_do_not_get_the_bundles_libraries(before, after):
    environment = before | {"LD_LIBRARY_PATH": "/bundle:/a"}
    frozen.restore_environment(environment)
    assert environment.get("LD_LIBRARY_PATH") == after


@pytest.mark.slow
def test_a_frozen_program_notices_an_edited_kernel(tmp_path):
    source = "import sys\nfrom numba import njit\nsys.frozen = True\n"
    source += "from workbench.core.running.jit import kernel\nFACTOR = {}\n"
    source += "@kernel\ndef scaled(x):\n    return FACTOR * x\nprint(scaled(7))\n"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for factor in (2, 3):
        (tmp_path / "k.py").write_text(source.format(factor))
        printed = subprocess.check_output([sys.executable, tmp_path / "k.py"], env=environment)
        assert int(printed) == 7 * factor
    assert any((tmp_path / "cache").rglob("*.nbi"))
