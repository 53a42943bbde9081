import re
import subprocess
import sys
import threading
import tomllib
from types import SimpleNamespace

import pytest

from installers import bootstrap

linux = pytest.mark.skipif(sys.platform != "linux", reason="about Linux's system packages")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A pretended Debian with a display, on which commands are noted instead of run."""
    system = SimpleNamespace(commands=[], environments=[], lacks=[], failing="nothing")

    def run(command, env=None, **_options):
        line = " ".join(map(str, command))
        system.commands.append(line)
        system.environments.append(env)
        if "apt-get install" in line:
            system.lacks = []
        if "-m venv" in line:
            bootstrap.SCRIPTS.mkdir(parents=True)
            bootstrap.PYTHON.touch()
            (bootstrap.SCRIPTS / "pip").touch()
        return SimpleNamespace(returncode=int(system.failing in line))

    for name in ("VENV", "SCRIPTS", "PYTHON", "CONSTRAINTS"):
        place = getattr(bootstrap, name).relative_to(bootstrap.ROOT)
        monkeypatch.setattr(bootstrap, name, tmp_path / place)
    monkeypatch.setattr(bootstrap, "ROOT", tmp_path)
    bootstrap.CONSTRAINTS.parent.mkdir()
    bootstrap.CONSTRAINTS.touch()
    (tmp_path / "pyproject.toml").touch()
    monkeypatch.setattr(bootstrap, "subprocess", SimpleNamespace(run=run))
    monkeypatch.setattr(bootstrap, "shutil", SimpleNamespace(which=lambda name: name == "apt-get"))
    monkeypatch.setattr(bootstrap, "missing_needs", lambda _action: system.lacks)
    monkeypatch.setattr(bootstrap, "lacks_display", lambda: False)
    return system


def test_it_installs_once_and_again_when_the_pins_change(system):
    assert bootstrap.main(["demo", "--out", "x"]) == 0
    made, installed, libraries, _ours, _kernels, demo = system.commands
    assert "--no-compile" in installed and "compileall -qq -j 0" in libraries
    assert "-m venv" in made
    assert installed.endswith("constraints.txt -e .")
    assert demo.endswith("-m workbench demo --out x")
    bootstrap.main(["run", "info"])
    assert len(system.commands) == 7
    bootstrap.CONSTRAINTS.write_text("numpy==9")
    bootstrap.main(["run", "info"])
    assert system.commands[7] == installed


def test_kernels_are_compiled_once_and_again_when_one_changes(system):
    def compilations(*action):
        system.commands.clear()
        assert bootstrap.main(action) == 0
        return sum(line.endswith("compile-kernels") for line in system.commands)

    source = bootstrap.ROOT / "workbench/core/forward/kernels.py"
    source.parent.mkdir(parents=True)
    source.touch()
    assert [compilations("demo"), compilations("run", "info")] == [1, 0]
    source.write_text("changed = True")
    system.failing = "compile-kernels"  # The program works without.
    assert [compilations("run", "info"), compilations("demo")] == [1, 0]


def test_kernels_compile_beside_the_static_checks_and_before_the_tests(system, monkeypatch):
    checking, usual = threading.Event(), bootstrap.subprocess.run

    def run(command, **options):
        if "mypy" in command:
            checking.set()
        if "compile-kernels" in command:
            assert checking.wait(10)
        return usual(command, **options)

    monkeypatch.setattr(bootstrap.subprocess, "run", run)
    assert bootstrap.main(["test"]) == 0
    assert any("compile-kernels" in line for line in system.commands)
    assert "-m pytest" in system.commands[-1]


def test_a_failed_installation_is_tried_again(system):
    system.failing = "pip install"
    assert [bootstrap.main(["demo"]), bootstrap.main(["demo"])] == [1, 1]
    assert ["pip install" in line for line in system.commands] == [False, True, True]


@pytest.mark.parametrize(
    "tool", ["ruff check", "ruff format", "-m mypy", "lint-imports", "compile-kernels", "-k fit"]
)
def test_any_failed_check_fails_the_run(system, tool):
    assert bootstrap.main(["test", "-k", "fit"]) == 0
    system.failing = tool
    assert bootstrap.main(["test", "-k", "fit"]) == 1
    assert "-m pytest" in system.commands[-1]


def test_a_bundle_gets_its_tools_and_reports_a_failure(system):
    assert bootstrap.main(["bundle", "--check"]) == 0
    assert system.commands[1].endswith("-e .[bundle]")
    assert system.commands[3].endswith("-m installers.bundle --check")
    system.failing = "installers.bundle"
    assert bootstrap.main(["bundle"]) == 1


def test_only_benchmarks_lose_the_blas_limits(system, monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    for action, kept in [("benchmark", False), ("test", True)]:
        bootstrap.main([action])
        assert ("OPENBLAS_CORETYPE" in system.environments[-1]) == kept


@linux
def test_root_installs_missing_libraries(system, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 0)
    system.lacks = [bootstrap.XVFB]
    assert bootstrap.main(["test"]) == 0
    assert system.commands[1] == "apt-get install -y --no-install-recommends xvfb"


@linux
def test_others_are_told_the_command(system, monkeypatch, capsys):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    system.lacks = [bootstrap.FONTS]
    assert (bootstrap.main(["test"]), system.commands) == (1, [])
    assert re.search("sudo apt-get install .* fonts-dejavu-core", capsys.readouterr().err)
    assert bootstrap.main(["demo"]) == 0
    assert system.commands[-1].endswith("demo --no-gui")


@linux
def test_a_missing_library_is_noticed(monkeypatch):
    absent = bootstrap.Need("libworkbench-absent.so.0", "", "")
    present = bootstrap.Need("libc.so.6", "", "")
    monkeypatch.setattr(bootstrap, "LIBRARIES", [absent, present])
    assert {absent, present} & set(bootstrap.missing_needs("demo")) == {absent}


@linux
def test_the_tests_and_the_bundle_need_noto_but_the_demo_does_not(monkeypatch, tmp_path):
    monkeypatch.setattr(bootstrap, "SYSTEM_FONTS", tmp_path)
    (tmp_path / "NotoSansMono-Regular.ttf").touch()

    def lacking(action):
        return {need.apt for need in bootstrap.missing_needs(action) if "noto" in need.apt}

    assert lacking("test") == lacking("bundle") == {"fonts-noto-core", "fonts-noto-cjk"}
    assert not lacking("demo")
    for name in ("NotoSans-Regular.ttf", "NotoSansThai-Regular.ttf", "NotoSansCJK-Regular.ttc"):
        (tmp_path / name).touch()
    assert not lacking("test")


def test_it_needs_only_the_standard_library():
    command = [sys.executable, "-I", "-S", bootstrap.__file__, "--help"]
    assert b"benchmark" in subprocess.run(command, capture_output=True, check=True).stdout


def test_every_dependency_is_pinned_by_name_and_version():
    project = tomllib.loads((bootstrap.ROOT / "pyproject.toml").read_text())["project"]
    lines = [line for line in bootstrap.CONSTRAINTS.read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)

    def names(requirements):
        return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}

    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        assert names(group) <= names(lines)
