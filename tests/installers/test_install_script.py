"""install.sh and the licence notices, on a stand-in for the bundle."""

import configparser
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from installers.bundle import contents, notices

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Linux's installer")


@pytest.fixture
def home(tmp_path):
    (tmp_path / "a home").mkdir()
    return tmp_path / "a home"


@pytest.fixture
def script(tmp_path):
    folder = tmp_path / "unpacked"
    folder.mkdir()
    (folder / "meg-workbench").write_text("#!/bin/sh\necho started\n")
    (folder / "meg-workbench").chmod(0o755)
    (folder / "meg-workbench.svg").write_text("<svg/>")
    return Path(shutil.copy(contents.ROOT / "installers/bundle/linux/install.sh", folder))


def call(script, home, *words):
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
    return subprocess.run([script, *words], env=environment, capture_output=True, text=True)


def files(folder):
    return {path for path in folder.rglob("*") if not path.is_dir()}


def test_install_update_and_remove_keep_the_users_files(script, home):
    plugin = home / ".local/share/meg-workbench/plugins/mine.py"
    plugin.parent.mkdir(parents=True)
    plugin.touch()
    script.with_name("old").touch()
    assert call(script, home).returncode == 0
    menu = configparser.ConfigParser()
    menu.read(home / ".local/share/applications/meg-workbench.desktop")
    for command in (shlex.split(menu["Desktop Entry"]["Exec"]), home / ".local/bin/meg-workbench"):
        assert subprocess.check_output(command) == b"started\n"
    assert Path(menu["Desktop Entry"]["Icon"]).read_text() == "<svg/>"

    installed = home / ".local/lib/meg-workbench"
    script.with_name("old").unlink()
    assert call(script, home).returncode == 0
    assert not (installed / "old").exists()
    assert call(installed / "install.sh", home, "--uninstall").returncode == 0
    assert files(home) == {plugin}


@pytest.mark.parametrize("status", [0, 1])
def test_kernels_are_compiled_in_the_final_place_and_may_fail(script, home, tmp_path, status):
    noting = f'mkdir -p "$MEG_WORKBENCH_HOME/logs"; echo "$0 $*" > {tmp_path}/called'
    script.with_name("meg-workbench").write_text(f"#!/bin/sh\n{noting}\nexit {status}\n")
    done, program = call(script, home), home / ".local/lib/meg-workbench"
    assert done.returncode == 0 and ("warning" in done.stderr) == bool(status)
    called = (tmp_path / "called").read_text()
    assert called == f"{program}/meg-workbench compile-kernels --shared\n"
    assert list(program.parent.iterdir()) == [program]


def test_the_bundle_has_what_its_plugins_import():
    """PyInstaller takes the bundled plugins for data, and does not read them."""

    def imported(folder):
        texts = "\n".join(path.read_text() for path in (contents.ROOT / folder).rglob("*.py"))
        found = re.findall(
            r"^ *(?:from (\w[\w.]*) import|import ([\w.]+)(?: as \w+)?$)", texts, re.M
        )
        return {first or second for first, second in found}

    whole = {*contents.WHOLE, *sys.stdlib_module_names, "my_method"}
    wanted = {name for name in imported("plugins") if name.partition(".")[0] not in whole}
    assert "pyqtgraph" in wanted and wanted <= {*imported("workbench"), *contents.SINGLE}


def test_an_installed_copy_removes_itself_and_no_other(script, home, tmp_path):
    call(script, home)
    usual = files(home)
    call(script, home, "--prefix", tmp_path / "opt")
    assert call(tmp_path / "opt/lib/meg-workbench/install.sh", home, "--uninstall").returncode == 0
    assert usual and files(home) == usual and not files(tmp_path / "opt")


@pytest.mark.parametrize("taken", ["bin/meg-workbench", "lib/meg-workbench/notes.txt"])
def test_what_is_not_ours_is_neither_replaced_nor_removed(script, home, taken):
    other = home / ".local" / taken
    other.parent.mkdir(parents=True)
    other.write_text("mine")
    for words in ([], ["--uninstall"]):
        done = call(script, home, *words)
        assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert files(home) == {other} and other.read_text() == "mine"


@pytest.mark.parametrize(("name", "cause"), [("100%", "menu entry"), ("unpacked/in", "inside")])
def test_an_impossible_prefix_is_refused(script, home, tmp_path, name, cause):
    done = call(script, home, "--prefix", tmp_path / name)
    assert done.returncode == 2 and cause in done.stderr and not files(tmp_path / name)


def test_notices_follow_the_files_that_went_in(tmp_path):
    sources = [contents.folder_of(name) / "__init__.py" for name in ("numpy", "shiboken6", "json")]
    notices.write_notices(sources, tmp_path / "licences")
    listed = (tmp_path / "licences/NOTICES.txt").read_text()
    assert metadata.version("numpy") in listed and "\nscipy" not in listed
    assert "NumPy Developers" in (tmp_path / "licences/numpy/LICENSE.txt").read_text()
    assert (tmp_path / "licences/shiboken6/LGPL-3.txt").is_file()


def test_a_file_of_unknown_origin_stops_the_build(tmp_path):
    with pytest.raises(notices.NoticeError, match="libstray"):
        notices.components([tmp_path / "libstray.so"])
