"""The walk of docs/guides/plugin.md: a new plugin is written, run, changed and run again."""

import re
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from tests.guides.counting import CountingUser
from tests.support.plugins import example, put
from workbench import api
from workbench.api import testing
from workbench.demo import patient
from workbench.gui.shell.details import Details
from workbench.gui.toolkit import dialogs

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "plugin.md"
NAME = "field_power"


def simulated(folder):
    sources = [testing.Source(position=each.position) for each in patient.RESPONSES[:1]]
    api.write(testing.averages(sources), path := Path(folder) / "simulated-ave.fif")
    return path


def from_menu(user, title):
    menus = user.window.menuBar().actions()
    user.pick(next(each for each in menus if each.text() == "Plugins").menu(), title)


def result_of_a_run(user, picture):
    user.click(user.form.run_button)
    [details] = [each for each in user.window.findChildren(Details) if each.isVisible()]
    details.move(user.window.mapToGlobal(user.window.rect().center()) - details.rect().center())
    user.picture(picture)
    details.close()
    user.clicks += 1
    return user.desk.result(list(user.desk.graph)[-1])


def walk(user, averages):
    user.answer(user.window.workspace.file_button, ask_files=[averages])
    with mock.patch.object(dialogs, "ask_text", return_value=NAME):
        from_menu(user, "New plugin")
    user.typed, user.clicks = user.typed + 1, user.clicks + 1
    source = api.plugins_folder() / NAME / "__init__.py"
    assert user.form.step.name == "field-power" and str(source) in user.messages[-1]
    user.picture("plugin-form")

    evoked = user.desk.evoked
    field = evoked.data[evoked.sensors.of_kind("grad")] * 1e13
    first = result_of_a_run(user, "plugin-result")
    np.testing.assert_allclose(first.values[0], np.sqrt((field**2).mean(axis=0)))

    change = re.search(r"```diff\n(.*?)```", GUIDE.read_text("utf-8"), re.S)[1].splitlines()
    text = source.read_text("utf-8")
    for old, new in zip(change[::2], change[1::2], strict=True):
        assert old[0] + new[0] == "-+" and old[1:] in text
        text = text.replace(old[1:], new[1:])
    source.write_text(text, "utf-8")
    from_menu(user, "Reload your plugins")
    second = result_of_a_run(user, "plugin-changed")
    np.testing.assert_allclose(second.values[0], np.abs(field).max(axis=0))


def likeness_page(user):
    """The view of docs/reference/writing-plugins.md, for the study's first source image."""
    for name in ("likeness/__init__.py", "likeness/views.py"):
        put(name, example(name))
    user.desk.select(user.desk.graph.holding(api.SourceEstimate)[0])
    user.click(user.step("Plugins", "Likeness of regions").run_button)
    assert not hasattr(user.panel.page, "trouble"), user.panel.page.trouble.text
    return user.panel.page


def draw_view(user):
    user.workspace("Sources")
    user.click(user.window.workspace.next_button)
    page = likeness_page(user)
    page.pick_source(page.result.estimate.at(user.desk.cursor.latency).argmax())
    user.picture("plugin-view")


def remove_plugin():
    for name in (NAME, "likeness"):
        shutil.rmtree(api.plugins_folder() / name, ignore_errors=True)
    api.plugins()


def draw(folder):
    with tempfile.TemporaryDirectory() as inputs:
        user = CountingUser(folder)
        try:
            walk(user, simulated(inputs))
            draw_view(user)
        finally:
            user.close()
            remove_plugin()
