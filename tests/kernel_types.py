"""Bring resources/kernel-types.txt up to date from the kernel cache: python -m tests.kernel_types

Run what calls a new or changed kernel first. Lines are added for the types that it was compiled
for, and dropped if their kernel is gone or no longer takes them. A line that compiles but is not
needed any more has to be deleted by hand.
"""

import ast
from pathlib import Path

from numba.core.errors import NumbaError

from workbench.diagnostics import kernel_table
from workbench.diagnostics.kernel_table import KernelUse

CHECKOUT = Path(__file__).resolve().parent.parent
HEADING = "# The types that each kernel is called with. `python -m tests.kernel_types` writes this."


def _names(tree):
    fields = {ast.Name: "id", ast.Attribute: "attr", ast.alias: "name"}
    return {getattr(node, fields[type(node)]) for node in ast.walk(tree) if type(node) in fields}


def entry_kernels():
    """The number of arguments of each (module, kernel) that Python calls.

    One that only kernels call is compiled into those.
    """
    paths = [path for top in ("workbench", "plugins") for path in (CHECKOUT / top).rglob("*.py")]
    sources = {path: text for path in paths if "kernel" in (text := path.read_text("utf-8"))}
    trees = {path: ast.parse(text) for path, text in sources.items()}
    found = {}
    for path, tree in trees.items():
        kernels = [
            node
            for node in tree.body
            if isinstance(node, ast.FunctionDef)
            and any("kernel" in _names(each) for each in node.decorator_list)
        ]
        if not kernels:
            continue
        inner = set().union(*map(_names, kernels))
        module = ".".join(path.relative_to(CHECKOUT).with_suffix("").parts)
        users = (
            trees[each]
            for each, text in sources.items()
            if each != path and path.stem in text and path.parent.name in f"{each}{text}"
        )
        outer = set().union(*map(_names, users))
        for each in kernels:
            if each.name not in inner or (each.name in outer and each.name[0] != "_"):
                found[module, each.name] = len(each.args.args)
    return found


def cached_uses(module, name):
    kernel = getattr(kernel_table.kernel_module(module), name)
    spelt = {kernel_table.spelling(key[0]) for key in kernel._cache._cache_file._load_index()}
    # Constants are types of their own where a kernel calls a kernel.
    return {KernelUse(module, name, each) for each in spelt if "Literal" not in each}


def compiles(use):
    try:
        kernel_table.make_ready(use)
    except NumbaError:
        return False
    return True


def main():
    entries, listed, uses = entry_kernels(), kernel_table.kernel_uses(), set()
    for (module, name), count in entries.items():
        cached = cached_uses(module, name)
        kept = {
            use
            for use in listed
            if use[:2] == (module, name) and len(kernel_table.signature(use.arguments)) == count
        }
        uses |= cached | set(filter(compiles, kept - cached)) if cached else kept
        if not cached | kept:
            print(f"{module}.{name} is not in the cache. Run what calls it, then this again.")
    lines = [HEADING, *(" ".join(use) for use in sorted(uses))]
    kernel_table.table_file().write_text("\n".join(lines) + "\n", "utf-8")
    print(f"{len(uses - set(listed))} lines added, {len(set(listed) - uses)} dropped.")


if __name__ == "__main__":
    main()
