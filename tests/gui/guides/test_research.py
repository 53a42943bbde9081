"""The guides to research and to plugins are true, and so are their counts of clicks."""

import pytest

from tests.guides import plugin, research, rest
from tests.guides.counting import CountingUser
from workbench import api
from workbench.demo.rest import PHASES
from workbench.gui import application


@pytest.fixture
def counting(qapp, qtbot):
    application.configure(qapp)
    yield (user := CountingUser())
    user.close()
    plugin.remove_plugin()


def guide(name):
    return plugin.GUIDE.with_name(name).read_text("utf-8")


@pytest.mark.slow
def test_from_a_recording_to_images_and_rhythms(counting, tmp_path):
    research.walk(counting, research.simulated(tmp_path))
    assert f" {counting.clicks} clicks and no typing" in guide("research.md") and not counting.typed


@pytest.mark.slow
def test_from_rest_to_connectivity(counting, tmp_path):
    rest.walk(counting, rest.simulated(tmp_path))
    assert f" {counting.clicks} clicks and no typing" in guide("rest.md") and not counting.typed


@pytest.mark.slow
def test_the_simulated_patients_are_coupled_more_weakly(tmp_path):
    test = rest.compare(tmp_path)
    pair = tuple(map(test.names.index, PHASES))
    assert test.matrix(test.significant)[pair]
    assert test.matrix(test.t)[pair] == test.t.min()


@pytest.mark.slow
def test_writing_a_plugin_and_a_mistake_in_it(counting, tmp_path):
    plugin.walk(counting, plugin.simulated(tmp_path))
    assert f" {counting.clicks} clicks, a name" in guide("plugin.md") and counting.typed == 1
    source = api.plugins_folder() / plugin.NAME / "__init__.py"
    good = source.read_text("utf-8")
    source.write_text(good + "no_such_name\n", "utf-8")
    plugin.from_menu(counting, "Reload your plugins")
    assert "no_such_name" in counting.window.error.text
    source.write_text(good, "utf-8")
    plugin.from_menu(counting, "Reload your plugins")
    assert not counting.window.error.text
    assert counting.step("Plugins", "Field power").step.name == "field-power"
