"""The Linux bundle as a hospital has it: installed, read-only, and with no Python on the path.

`python installers/bootstrap.py bundle --check` builds the bundle and runs these.
"""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.support import cohort
from workbench import api, places
from workbench.demo.patient import RESPONSES

BUNDLE = os.environ.get("MEG_WORKBENCH_BUNDLE", "")
HERE = Path(__file__).parent
NOBODY = 65534
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not BUNDLE, reason="needs a bundle: bootstrap.py bundle --check"),
]
KERNEL = """
from workbench import api



@api.kernel
def scaled(x):
    return FACTOR * x
"""
CLUSTER = """
import sys
from distributed import LocalCluster
from workbench import api

if __name__ == "__main__":
    with LocalCluster(
        n_workers=1, host="127.0.0.1", scheduler_port=0, dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address
        [outcome] = api.run_batch(sys.argv[1], sys.argv[2:], "on dask", scheduler=address)
    assert outcome.state == "done", outcome.cause
"""


class Site:
    def __init__(self, folder):
        self.prefix, self.home = folder / "read only", folder / "home"
        self.program = self.prefix / "lib" / "meg-workbench"
        subprocess.run([Path(BUNDLE, "install.sh"), "--prefix", self.prefix], check=True)
        subprocess.run(["chmod", "-R", "a-w", self.prefix], check=True)
        self.home.mkdir()
        self.user = {}
        if os.geteuid() == 0:  # Root writes anywhere.
            os.chown(self.home, NOBODY, NOBODY)
            self.user = {"user": NOBODY, "group": NOBODY, "extra_groups": []}

    def call(self, *words, display=False):
        environment = {"HOME": str(self.home), "PATH": str(self.prefix / "bin")}
        environment |= {name: os.environ[name] for name in os.environ if name.endswith("_THREADS")}
        for name in ("DISPLAY", "XAUTHORITY") if display else ():
            environment[name] = os.environ.get(name, "")
        options = {"cwd": self.home, "env": environment, "capture_output": True, "text": True}
        return subprocess.run(["meg-workbench", *words], timeout=900, **options, **self.user)

    def run(self, *words, display=False):
        done = self.call(*words, display=display)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture(scope="module")
def site():
    # Another user cannot enter pytest's own folders.
    with tempfile.TemporaryDirectory(prefix="meg-workbench-check-") as folder:
        os.chmod(folder, 0o755)
        yield Site(Path(folder).resolve())


@pytest.fixture(scope="module")
def demo(site):
    assert "Left auditory" in site.run("demo", "--no-gui", "--out", "demo.study")
    return site.home / "demo.study"


@pytest.fixture(scope="module")
def recordings(site):
    return cohort.write_files(site.home / "cohort", 3)


def test_the_folder_is_read_only_and_no_python_is_found(site):
    assert [path.name for path in (site.prefix / "bin").iterdir()] == ["meg-workbench"]
    done = site.call("-c", "import sys; open(sys._MEIPASS + '/x', 'w')")
    assert "PermissionError" in done.stderr
    assert site.run("-c", "import os; print(os.environ.get('LD_LIBRARY_PATH'))") == "None\n"


def test_doctor_finds_nothing_wrong(site):
    found = json.loads(site.run("doctor", "--json", display=True))
    assert found["passed"] and found["warnings"] == [] and found["program"]["kind"] == "bundle"
    assert all(found["versions"].values())
    shipped = {path.parent.name for path in places.bundled_plugins_folder().glob("*/__init__.py")}
    assert {each["name"] for each in found["plugins"] if each["origin"] == "bundled"} == shipped


def test_another_user_finds_every_kernel_compiled(site, demo):
    assert "compiled already" in site.run("compile-kernels")
    assert not [*site.home.rglob("*kernels.*.nbc")]


def test_the_window_draws_the_demo_in_3d_and_fits_a_dipole(site, demo):
    for script in (HERE / "in_the_bundle.py", HERE.parent / "support" / "window.py"):
        shutil.copy(script, site.home)
    site.run("in_the_bundle.py", demo, "seen.json", display=True)
    shutil.copyfile(site.home / "seen.png", Path(BUNDLE).with_name("check.png"))
    seen = json.loads((site.home / "seen.json").read_text())
    assert seen["errors"] == []
    assert min(seen["colours"]["red"], seen["colours"]["blue"]) > 500
    assert seen["new fits"] == 1
    assert seen["help"] == ["methods/forward/field-maps.md#the-workspace", True]
    assert np.linalg.norm(np.multiply(seen["fitted"], 1e3) - RESPONSES[-1].position) < 5
    with_views = places.bundled_plugins_folder().glob("*/views.py")
    assert seen["views"] == sorted(path.parent.name for path in with_views)

    assert all(Path(each).is_relative_to(site.prefix.parent) for each in seen["path"])
    foreign = [each for each in seen["libraries"] if not each.startswith(str(site.program))]
    assert all(each.startswith(("/usr/lib", "/lib")) for each in foreign)
    assert not [each for each in foreign if "python" in each or "Qt" in each]


def test_it_writes_the_pdf(site, demo):
    site.run("report", demo, "-o", "demo.pdf")
    text = subprocess.check_output(["pdftotext", site.home / "demo.pdf", "-"], text=True)
    assert "Left auditory" in text and "nAm" in text


def test_it_writes_figures_and_a_navigators_series(site, demo, recordings):
    site.run("average", recordings[0], "--event", "1", "-o", "drawn-ave.fif")
    for ending, start in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        site.run("plot", "drawn-ave.fif", "-o", f"drawn.{ending}")
        assert (site.home / f"drawn.{ending}").read_bytes().startswith(start)
    site.run("navigator", demo, "-o", "series")
    written = [path for path in (site.home / "series").rglob("*") if path.is_file()]
    segmentation = b"1.2.840.10008.5.1.4.1.1.66.4"
    assert any(segmentation in path.read_bytes()[:1000] for path in written)


def test_it_finds_its_own_fonts(site):
    code = (
        "from workbench.report import fonts\n"
        "found = {e.family for e in fonts.installed().fonts() if '_internal' in str(e.path)}\n"
        "assert {'Noto Sans', 'Noto Sans CJK JP', 'Noto Sans Thai'} <= found, found"
    )
    site.run("-c", code)


def test_a_users_plugin_and_a_bundled_one_run(site, recordings):
    events = ["--event", "1", "--window", "-100", "250"]
    site.run("average", recordings[0], *events, "-o", "one-ave.fif")
    site.run("plugin", "new", "field_power", "--user")
    site.run("field-power", "one-ave.fif", "-o", "power.csv")
    times, power = np.loadtxt(site.home / "power.csv", delimiter=",", skiprows=1, unpack=True)
    assert times[power.argmax()] == pytest.approx(100, abs=20)

    bad = ["--bad", cohort.bad_channel(1)]
    site.run("mark-bad", "one-ave.fif", *bad, "-o", "clean-ave.fif")
    site.run("track-dipoles", "clean-ave.fif", "--sphere", "0", "0", "40", "-o", "tracks.csv")
    rows = np.genfromtxt(site.home / "tracks.csv", delimiter=",", names=True)
    strongest = rows[rows["q_nAm"].argmax()]
    position = [strongest[f"{axis}_mm"] for axis in "xyz"]
    assert np.linalg.norm(position - cohort.sources(1)[0] * 1e3) < 10


@pytest.fixture(scope="module")
def recipe(site, recordings):
    with api.Study.create(site.home / "first.study") as study:
        raw = study.run(api.read, recordings[0])
        averages = study.run(api.average, raw, ["left=1"], window=(-100, 250))
        study.run(api.fit_dipole, averages, 100, sphere=(0, 0, 40))
        (site.home / "recipe.toml").write_text(api.recipe_text(study))
        (site.home / "exported.py").write_text(api.script_text(study))
    return site.home / "recipe.toml"


def fitted(folder, name="*"):
    """The dipoles' positions in a folder's studies, in the order of their names."""
    positions = []
    for path in sorted(folder.glob(f"{name}.study")):
        with api.Study.open(path) as study:
            positions += [
                study.result(each).position[0] for each in study.graph.holding(api.Dipoles)
            ]
    assert positions
    return np.array(positions)


def test_an_exported_script_runs(site, recipe):
    site.run("exported.py", "again.study")
    np.testing.assert_allclose(fitted(site.home, "again"), fitted(site.home, "first"), atol=1e-6)


def test_a_batch_of_bids_runs_on_two_processes(site, recipe):
    cohort.write_bids(site.home / "bids", 3)
    site.run("run", recipe, "bids", "--out", "batch", "--jobs", "2")
    true = [cohort.sources(number)[0] for number in (1, 2, 3)]
    np.testing.assert_allclose(fitted(site.home / "batch"), true, atol=0.003)
    assert (site.home / "batch" / "summary.csv").read_text().count("done") == 3


def test_a_batch_runs_on_dask(site, recipe, recordings):
    (site.home / "cluster.py").write_text(CLUSTER)
    site.run("cluster.py", recipe, recordings[0])
    np.testing.assert_allclose(fitted(site.home / "on dask"), fitted(site.home, "first"), atol=1e-6)


def test_an_edited_kernel_is_compiled_again(site):
    for factor in (2, 3):
        (site.home / "kernel.py").write_text(f"{KERNEL}\nFACTOR = {factor}\nprint(scaled(7))\n")
        assert site.run("kernel.py") == f"{7 * factor}\n"


def test_everything_has_its_licence_and_qt_is_replaceable(site):
    licences = site.program / "licences"
    listed = (licences / "NOTICES.txt").read_text()
    for name in (
        "Python",
        "PySide6_Essentials",
        "vtk",
        "numpy",
        "typst",
        "libxcb-cursor0",
        "fonts-noto-core",
        "fonts-noto-cjk",
    ):
        assert f"\n{name} " in listed and any((licences / name).iterdir())
    assert "LESSER GENERAL" in (licences / "PySide6_Essentials" / "LGPL-3.txt").read_text()
    [qt] = [path for path in site.program.rglob("libQt6Core.so*") if not path.is_symlink()]
    assert qt.is_relative_to(site.program / "_internal" / "PySide6")
    assert not [*site.program.rglob("libreadline*"), *site.program.rglob("libstdc++*")]
