"""The `plugin` command."""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

from workbench import api, places
from workbench.study.plugins.catalogue import find_plugin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary)

    listing = action("list", "Load each plugin, and list it with any error.")
    listing.add_argument("--json", action="store_true", help="Print JSON.")
    listing.set_defaults(_run=_list)
    new = action("new", "Write an installable plugin with a passing test.")
    new.add_argument("name", metavar="NAME", help="Such as field_power.")
    where = new.add_mutually_exclusive_group()
    where.add_argument("--folder", type=Path, metavar="DIR", help="Write it inside this folder.")
    where.add_argument(
        "--user",
        action="store_true",
        help="Write it to your folder of plugins, which needs no install (usual in the bundle).",
    )
    new.set_defaults(_run=_new)
    for name, enabled in [("enable", True), ("disable", False)]:
        switch = action(name, f"Switch a plugin {'on' if enabled else 'off'}.")
        switch.add_argument("name", metavar="NAME", help="As plugin list gives it.")
        switch.set_defaults(_run=partial(_switch, enabled))


def _list(options: argparse.Namespace) -> int:
    from workbench.diagnostics.survey import plugin_state

    plugins = api.plugins()
    rows = [
        {
            "name": plugin.name,
            "origin": plugin.origin,
            "state": plugin_state(plugin),
            "title": plugin.title,
            "location": plugin.location and str(plugin.location),
            "commands": [step.name for step in plugin.steps],
            "methods": [method.name for method in plugin.methods],
            "error": plugin.error,
        }
        for plugin in plugins
    ]
    if options.json:
        print(json.dumps(rows, indent=2))
        return 0
    width = max((len(plugin.name) for plugin in plugins), default=0)
    for plugin, row in zip(plugins, rows, strict=True):
        print(f"{plugin.name:<{width}}  {plugin.origin:<9}  {row['state']:<8}  {plugin.title}")
        if detail := plugin.error or ", ".join(plugin.commands):
            print(f"{'':<{width}}  {detail}")
    print(f"\nYour folder of plugins: {places.plugins_folder()}")
    return 0


def _new(options: argparse.Namespace) -> int:
    is_bundle = getattr(sys, "frozen", False)  # It has no pip, and sees no installed package.
    for_user = options.user or (is_bundle and options.folder is None)
    folder = api.new_plugin(options.name, None if for_user else options.folder or Path())
    then = "It is ready for use." if for_user else "Install it there with: pip install -e ."
    if is_bundle and not for_user:
        package = options.name.replace("-", "_")
        then = f"To use it here, copy its folder {package} into {places.plugins_folder()}"
    print(f"The plugin is in {folder}\n{then}")
    return 0


def _switch(enabled: bool, options: argparse.Namespace) -> int:
    find_plugin(options.name).enable(enabled)
    print(f"The plugin {options.name} is {'enabled' if enabled else 'disabled'}.")
    return 0
