"""A new plugin, written from `plugins/template`."""

import builtins
import keyword
import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

from workbench import places
from workbench.core.errors import FileError, InputError
from workbench.io.files.access import writing
from workbench.study.plugins.catalogue import OWN_COMMANDS, plugins
from workbench.study.plugins.finding import make_folder
from workbench.study.steps.step import STEPS

_PACKAGE = "my_method"
_SPELLINGS = re.compile("my_method|my-method|My method")


def new_plugin(name: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Write a working plugin to start from, and return where it is.

    With a `folder`, it is an installable project with tests, in a new folder inside that one.
    Without, it is a package in the user's folder of plugins, ready for use.
    """
    package = name.replace("-", "_")
    command = package.replace("_", "-")
    _check_name(package, command)
    spelt = {
        _PACKAGE: package,
        "my-method": command,
        "My method": package.replace("_", " ").capitalize(),
    }
    template = places.bundled_plugins_folder() / "template"
    if folder is None:
        template, target = template / _PACKAGE, places.plugins_folder() / package
    else:
        target = Path(folder) / f"meg-workbench-{command}"
    if target.exists():
        raise FileError(f"{target} exists already. Choose another name.")
    for source in sorted(template.rglob("*")):
        relative = source.relative_to(template)
        if source.suffix in (".py", ".toml", ".md") and not relative.parts[0].startswith("."):
            path = target / relative.as_posix().replace(_PACKAGE, package)
            make_folder(path.parent)
            text = _SPELLINGS.sub(lambda match: spelt[match[0]], source.read_text("utf-8"))
            with writing(path) as scratch:
                scratch.write_text(text, "utf-8")
    return target


def _check_name(package: str, command: str) -> None:
    if not re.fullmatch("[a-z][a-z0-9]*(_[a-z0-9]+)*", package) or keyword.iskeyword(package):
        raise InputError(
            f"{package!r} cannot name a plugin. Use small letters, digits and underscores, "
            "as in field_power, and no word of Python's own."
        )
    present = plugins()
    commands = {*OWN_COMMANDS, *STEPS, *(step.name for each in present for step in each.steps)}
    # The function's name must be free in the api, and in the template's own module.
    names = {
        "api",
        "np",
        *dir(builtins),
        "gui",
        "testing",
        *getattr(sys.modules.get("workbench.api"), "__all__", ()),
    }
    if (
        command in commands
        or package in names | {each.name for each in present}
        or find_spec(package)
    ):
        raise InputError(
            f"There is a command, a plugin or a Python module named {package} already. "
            "Choose another name."
        )
