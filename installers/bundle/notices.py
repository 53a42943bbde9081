"""The licences of everything in the bundle, found from the files that went into it."""

import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from installers.bundle.contents import OWN_FOLDERS, ROOT, folder_of

_OWN_TEXTS = Path(__file__).with_name("licences")
_LICENCE = re.compile(r"licen[cs]e|copying|copyright|notice|^OFL", re.IGNORECASE)
_CODE = (".py", ".pyc", ".pyi", ".so", ".pyd")
# Their wheels come without the text.
_UNDER_LGPL = ("pyside6_essentials", "shiboken6")


class NoticeError(Exception):
    """Something in the bundle has no known licence."""


class Component(NamedTuple):
    name: str
    version: str
    licence: str
    texts: list[Path]


def _licence_name(about: metadata.Distribution) -> str:
    fields = about.metadata
    stated = [*fields.get_all("License-Expression", []), *fields.get_all("License", [])]
    classified = [
        each.rpartition(" :: ")[2]
        for each in fields.get_all("Classifier", [])
        if each.startswith("License")
    ]
    return next((each for each in stated + classified if 0 < len(each) < 80), "see its folder")


def _library(about: metadata.Distribution, files: list[Path]) -> Component:
    texts = [path for path in files if _LICENCE.search(path.name) and path.suffix not in _CODE]
    if about.name.lower() in _UNDER_LGPL:
        texts += [_OWN_TEXTS / "LGPL-3.txt", _OWN_TEXTS / "GPL-3.txt"]
    if not texts:
        raise NoticeError(f"{about.name} comes without a licence text. Add it to {_OWN_TEXTS}.")
    # These name the authors, the fonts' licences and what is compiled into a library.
    texts += [path for path in files if path.name == "METADATA" or path.parent.name == "sboms"]
    return Component(about.name, about.version, _licence_name(about), texts)


def _python() -> Component:
    places = (sysconfig.get_path("stdlib"), sys.base_prefix)
    texts = [path for each in places if (path := Path(each, "LICENSE.txt")).is_file()]
    if not texts:
        raise NoticeError("This Python comes without its LICENSE.txt. Build with another.")
    return Component("Python", platform.python_version(), "PSF-2.0", texts[:1])


def _asked(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def _debian_package(library: Path) -> Component | None:
    if not shutil.which("dpkg-query"):
        return None
    for path in (str(library), str(library).removeprefix("/usr")):
        name = _asked("dpkg-query", "--search", path).partition(":")[0]
        if name and (text := Path("/usr/share/doc", name, "copyright")).is_file():
            version = _asked("dpkg-query", "--show", "--showformat=${Version}\n", name).split()[0]
            cited = set(
                re.findall(r"/usr/share/common-licenses/[\w.-]*\w", text.read_text("utf-8"))
            )
            texts = [text, *(Path(each) for each in sorted(cited) if Path(each).is_file())]
            return Component(name, version, "see its folder", texts)
    return None


def components(sources: Iterable[Path]) -> list[Component]:
    """Whose each file is. A file that is nobody's stops the build."""
    left = {path.resolve() for path in sources}
    found = {"Python": _python()}
    for about in metadata.distributions():
        home = Path(str(about.locate_file(""))).resolve()
        files = [home / each for each in about.files or []]
        # PyInstaller's loader is in the executable, and so is code from its hooks.
        if not left.isdisjoint(files) or about.name.lower().startswith("pyinstaller"):
            left.difference_update(files)
            found[about.name] = _library(about, files)
    ours = [ROOT / name for name in (*OWN_FOLDERS, "installers")]
    python = [Path(sysconfig.get_path("stdlib")).resolve()]
    if sys.base_prefix not in ("/usr", "/usr/local"):
        python.append(Path(sys.base_prefix).resolve())
    for path in sorted(left):
        in_python = any(map(path.is_relative_to, python)) and "site-packages" not in path.parts
        if in_python or path.name == "base_library.zip" or any(map(path.is_relative_to, ours)):
            continue
        if package := _debian_package(path):
            found[package.name] = package
        elif not re.match(r"(vcruntime|msvcp|ucrtbase|api-ms-win)", path.name, re.IGNORECASE):
            raise NoticeError(f"Nothing says whose {path} is. Leave it out in contents.py.")
    return sorted(found.values(), key=lambda each: each.name.lower())


def write_notices(sources: Iterable[Path], folder: Path) -> None:
    """`NOTICES.txt`, and a folder of texts for each component."""
    described = folder_of("nilearn") / "datasets" / "description"
    templates = [described / f"{name}.rst" for name in ("fsaverage5", "icbm152_2009")]
    found = [*components(sources), Component("template-anatomy", "", "see above", templates)]
    for each in found:
        (folder / each.name).mkdir(parents=True)
        for text in each.texts:
            target, parents = folder / each.name / text.name, iter(text.parents)
            while target.exists():
                target = target.with_name(f"{next(parents).name}-{target.name}")
            shutil.copyfile(text, target)
    rows = [f"{each.name:<28}{each.version:<22}{each.licence}" for each in found]
    preface = (_OWN_TEXTS / "preface.txt").read_text("utf-8")
    (folder / "NOTICES.txt").write_text("\n".join([preface, *rows, ""]), "utf-8")
