"""All the plugins, and which of them declares what is asked for."""

from collections.abc import Iterable
from types import ModuleType

from workbench.core import on_demand
from workbench.core.errors import unknown
from workbench.core.imaging.declared import TITLES
from workbench.core.record import RECORD_TYPES
from workbench.io.formats import OWN_ENDINGS
from workbench.study.plugins import finding
from workbench.study.plugins.declaring import belongs
from workbench.study.plugins.faults import Fault, fault_in
from workbench.study.plugins.plugin import LOCK, Plugin
from workbench.study.steps.step import STEPS

OWN_COMMANDS = {
    "add-files",
    "batch",
    "findings",
    "free-text",
    "navigator",
    "patient",
    "check-recipe",
    "compile-kernels",
    "demo",
    "work-up",
    "disk-use",
    "doctor",
    "group",
    "info",
    "pack",
    "plot",
    "plugin",
    "relink",
    "recipe",
    "replay",
    "report",
    "run",
    "script",
    "unpack",
}
"""Kept for the commands that are not steps."""

_known: dict[finding.Found, Plugin] = {}


def plugins() -> list[Plugin]:
    """Return the bundled plugins, the installed ones and those in the user's folder.

    None is imported.
    """
    finding.installed.cache_clear()
    return _present()


def _present() -> list[Plugin]:
    with LOCK:
        found = finding.find_all()
        for gone in _known.keys() - set(found):
            _known.pop(gone)._unload()
        present = [
            _known.get(each) or _known.setdefault(each, Plugin(each, plugins)) for each in found
        ]
        for plugin in present:
            plugin._refresh()
        _find_clashes(present)
        return present


def _find_clashes(present: list[Plugin]) -> None:
    """The program has the first right to a name, then what is loaded, then the earlier plugin."""
    steps = OWN_COMMANDS | {name for name, each in STEPS.items() if belongs(each, "workbench")}
    tags = [tag for tag, kind in RECORD_TYPES.items() if belongs(kind, "workbench")]
    owners = dict.fromkeys(_claims(steps, tags, OWN_ENDINGS, TITLES), "the program")
    disabled = finding.disabled()
    for plugin in sorted(present, key=lambda each: not each.loaded):
        outline, plugin.clash = plugin.outline, None
        steps = {step.name for step in outline.steps}
        claims = [f"The name {plugin.name}"]
        if plugin.name not in disabled and not plugin._obstacle():
            methods = {method.name for method in outline.methods}
            claims += _claims(steps, outline.tags, outline.readers, methods)
        if taken := next((claim for claim in claims if claim in owners), None):
            plugin.clash = f"{taken} is taken by {owners[taken]}. Choose another."
        else:
            owners |= dict.fromkeys(claims, f"the {plugin.origin} plugin {plugin.name}")


def _claims(
    steps: Iterable[str], tags: Iterable[str], endings: Iterable[str], methods: Iterable[str]
) -> list[str]:
    kinds = [("command", steps), ("tag", tags), ("ending", endings), ("method", methods)]
    return [f"The {kind} {name}" for kind, names in kinds for name in sorted(names)]


def _declares(plugin: Plugin, kind: on_demand.Kind, name: str) -> bool:
    outline = plugin.outline
    if kind in ("step", "function", "method") and name.replace("-", "_") in outline.unparsed:
        return True  # So that asking for it tells of the mistake, and of its line.
    match kind:
        case "method":
            return any(method.name == name for method in outline.methods)
        case "step":
            return any(step.name == name for step in outline.steps)
        case "function":
            return any(step.function == name for step in outline.steps)
        case "record":
            return name in outline.tags
        case "reader":
            return name.lower().endswith(tuple(outline.readers))
        case "writer":
            result, _, file = name.partition("/")
            return any(result == of and file.lower().endswith(end) for of, end in outline.writers)


def declarer(kind: on_demand.Kind, name: str) -> Plugin | None:
    """Return the plugin that declares this; of several, one that can be used."""
    candidates = [plugin for plugin in _present() if _declares(plugin, kind, name)]
    return min(candidates, key=lambda plugin: not plugin.usable, default=None)


def _provide(kind: on_demand.Kind, name: str) -> None:
    plugin = declarer(kind, name)
    # A plugin that claims one of the program's own endings must not keep such files from opening.
    if plugin and not (kind == "reader" and OWN_ENDINGS.intersection(plugin.outline.readers)):
        plugin.load()


def _method_titles(linear_only: bool) -> dict[str, str]:
    offered = (
        each for plugin in _present() if plugin.methods and plugin.usable for each in plugin.methods
    )
    return {each.name: each.title for each in offered if each.linear or not linear_only}


on_demand.providers.append(_provide)
on_demand.method_listers.append(_method_titles)


def plugin_fault(error: BaseException) -> Fault | None:
    """Return the plugin, and the file and line in it, that are to blame for an error."""
    return fault_in(error, list(_known))


def find_plugin(name: str) -> Plugin:
    present = plugins()
    if named := [plugin for plugin in present if plugin.name == name]:
        return min(named, key=lambda plugin: not plugin.usable)
    raise unknown("plugin", name, [plugin.name for plugin in present])


def load_plugin(name: str) -> ModuleType:
    """Import the plugin of that name, and return its package."""
    return find_plugin(name).load()


def plugin_of(tag: str) -> Plugin | None:
    """Return the plugin that declares the result type with this tag; None if none does."""
    return declarer("record", tag)


def provider(kind: on_demand.Kind, name: str) -> Plugin | None:
    """Return the `declarer`, but None for a step of the program's own, which a plugin may claim."""
    is_own = kind == "step" and belongs(STEPS.get(name), "workbench")
    return None if is_own else declarer(kind, name)


def revision(kind: on_demand.Kind, name: str) -> str:
    """Return a digest of the source and data of the plugin that declares this; "" if none."""
    plugin = provider(kind, name)
    return plugin._revision() if plugin else ""


def writer_endings(kind: type) -> list[str]:
    """Return the endings that plugins can write this type to, whether they are loaded or not."""
    usable = [plugin for plugin in _present() if plugin.usable]
    return [end for each in usable for of, end in each.outline.writers if of == kind.__name__]
