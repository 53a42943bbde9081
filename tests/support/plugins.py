"""Plugins in the test's own folder of plugins, and the examples of the tutorial."""

import re
import textwrap
from pathlib import Path

from workbench import api

TUTORIAL = Path(__file__).parents[2] / "docs/reference/writing-plugins.md"
HEADING = (
    '"""A trial"""\nfrom pathlib import Path\nfrom workbench import api\nAPI_VERSION = "1.0"\n'
)


def put(name, source, heading=""):
    path = api.plugins_folder() / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(heading + textwrap.dedent(source), "utf-8")
    return path


def listed(name):
    return [plugin for plugin in api.plugins() if plugin.name == name][-1]


def tutorial_blocks():
    """The language, the file's name or "", and the code of each example."""
    return re.findall(r'```(\w+)(?: title="(.+?)")?\n(.*?)```', TUTORIAL.read_text("utf-8"), re.S)


def example(name):
    return next(code for _, title, code in tutorial_blocks() if title == name)
