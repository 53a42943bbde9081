"""Find the benchmarks, run them and print a table. Exits with 1 if a target is missed."""

import os
import pkgutil
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

from workbench.core.running.parallel import thread_count


def discovered():
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = {name: import_module(f"tests.benchmarks.{name}") for name in names if name[0] != "_"}
    return {name: each.measure for name, each in modules.items() if hasattr(each, "measure")}


def machine():
    kernels = {
        str(each.get("architecture")) for each in threadpool_info() if "architecture" in each
    }
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mne"))
    return (
        f"{platform.system()} {platform.machine()}, {thread_count()} cores, "
        f"BLAS kernels {', '.join(kernels) or 'unknown'}; "
        f"Python {platform.python_version()}, {libraries}"
    )


def line(what, ours, peer, ratio, target):
    return f"{what:<52}{ours:>10}{peer:>10}{ratio:>8}  {target}"


def main(names):
    benchmarks = discovered()
    if unknown := [name for name in names if name not in benchmarks]:
        print(f"No benchmark {unknown[0]!r}. Choose from {', '.join(benchmarks)}.", file=sys.stderr)
        return 2
    print(machine(), line("What", "Ours", "Peer", "Ratio", "Target"), sep="\n\n", flush=True)
    met = True
    for name in names or benchmarks:
        for row in benchmarks[name]():
            print(line(*row.cells()), flush=True)
            if row.note:
                print(f"    {row.note}", flush=True)
            met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["MEG_WORKBENCH_HOME"] = home
        sys.exit(main(sys.argv[1:]))
