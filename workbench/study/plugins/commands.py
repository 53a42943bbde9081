"""The words for every step, the plugins' included, without loading a plugin."""

from collections.abc import Sequence

from workbench.study.plugins.catalogue import plugins
from workbench.study.plugins.plugin import Plugin
from workbench.study.steps.menus import STEP_MENUS, commands_in
from workbench.study.steps.searching import CommandIndex, Wording
from workbench.study.steps.step import STEPS
from workbench.study.steps.synonyms import SYNONYMS


def step_wordings(present: Sequence[Plugin] = ()) -> dict[str, Wording]:
    """Return each step's by its name, in the order of the menus."""
    listed = [name for menu in STEP_MENUS for name in commands_in(menu) if name in STEPS]
    steps = [STEPS[name] for name in dict.fromkeys([*listed, *STEPS])]
    found = {
        each.name: Wording(each.title, (each.name, *SYNONYMS.get(each.name, ())), each.summary)
        for each in steps
    }
    for plugin in (each for each in present or plugins() if each.usable):
        for own in plugin.steps:
            found.pop(own.name, None)  # Loaded or not, it has the same place.
            found[own.name] = Wording(own.title, (own.name, plugin.title), own.summary)
    return found


def search_steps(text: str) -> list[str]:
    """Return the names of the steps that a few words may mean, the likeliest first.

    Synonyms and misspellings count: "maxfilter" finds `sss`.
    """
    return CommandIndex(step_wordings()).find(text)
