"""The product as pip installs it, outside the checkout and without the network."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

from tests.support import simulate
from workbench import api

CHECKOUT = Path(__file__).resolve().parents[2]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name[:4] != "GIT_"}
    environment.pop("PYTHONPATH", None)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_the_source(folder):
    for name in ("workbench", "resources", "docs", "plugins"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


def files_under(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*")}


def wheel(source):
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, ".", cwd=source)
    return next(source.glob("*.whl"))


def git_url(source):
    git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        call(*git, *words, cwd=source)
    return f"git+{source.as_uri()}"


def empty_environment(folder):
    """The scripts' folder of a new environment that borrows our libraries, but not our project.

    Python reads no .pth file in a borrowed folder, so the editable install stays unseen.
    """
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return Path(paths["scripts"])


@pytest.mark.parametrize("package", [wheel, pytest.param(git_url, marks=pytest.mark.slow)])
def test_the_installed_product_works(package, tmp_path, simulated_raw, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    source, scripts = copy_of_the_source(tmp_path / "source"), empty_environment(tmp_path / "env")
    python, program = scripts / "python", scripts / "meg-workbench"
    expected = {path.relative_to(source / "resources") for path in source.glob("resources/**/*.*")}
    call(python, "-m", "pip", "install", *OFFLINE, "-I", package(source), cwd=tmp_path)
    source.rename(tmp_path / "gone")

    where = "from workbench.places import resource; print(resource())"
    resources = Path(call(python, "-c", where, cwd=tmp_path).strip())
    assert resources.is_relative_to(tmp_path / "env")
    assert expected
    assert {path.relative_to(resources) for path in resources.rglob("*.*")} >= expected
    where = "from workbench.places import manual_folder; print(manual_folder())"
    manual = Path(call(python, "-c", where, cwd=tmp_path).strip())
    assert manual.is_relative_to(tmp_path / "env")
    assert files_under(manual) == files_under(tmp_path / "gone" / "docs")

    if package is git_url:  # With nothing compiled, the demo takes a minute.
        assert "Left auditory" in call(program, "demo", "--no-gui", cwd=tmp_path)
    api.write(api.average(simulated_raw, "1,2", (-90, 200)), tmp_path / "x-ave.fif")
    call(program, "fit-dipole", "x-ave.fif", "--time", "100", "-o", "x.csv", cwd=tmp_path)
    assert np.linalg.norm(api.read(tmp_path / "x.csv").position - simulate.SOURCE) < 0.001
