"""The longest time for which the window answers no input, in the walk of each guide.

Each walk has a new process, which starts as the program does and has not made its own inputs, so
that first imports count. `python -m tests.benchmarks.stalls WALK` lists a walk's stalls.
"""

import gc
import pickle
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.benchmarks.harness import Row

TARGET = 0.1
WALKS = ("dipoles", "eeg", "epilepsy", "report", "research", "rest", "plugin", "window")


def inputs_of(name, folder):
    """The arguments of a guide's `walk`."""
    if name in ("eeg", "window"):
        from workbench.demo import build_demo

        return [build_demo(folder / "Simulated demo.study", chapters=())[0]]
    made = import_module(f"tests.guides.{name}").simulated(folder)
    if name == "report":
        return [*made, folder / "report.pdf"]
    return made if name in ("dipoles", "epilepsy") else [made]


def walk_window(user, demo):
    """What no guide does: each workspace of the demo, both themes, and the longest page of help."""
    from workbench.gui.help.window import HelpWindow

    user.open(demo)
    tabs = user.window.tabs
    for title in [tabs.tabText(k) for k in range(tabs.count()) if tabs.isTabVisible(k)]:
        user.workspace(title)
    user.workspace("Browse")
    for _ in range(2):
        user.pick(user.window.menus.view, user.window.menus.dark.text())
    user.press("F1")
    manual = user.window.findChild(HelpWindow)
    user.watch.timed(manual.open)("reference/api.md")
    user.wait()


def stalls_in(name, inputs):
    from PySide6.QtWidgets import QApplication

    from workbench.gui import application

    application.prepare_qt()
    application.configure(QApplication([]))
    from tests.guides.counting import CountingUser
    from tests.support.stalls import StallWatch

    walk = walk_window if name == "window" else import_module(f"tests.guides.{name}").walk
    gc.freeze()  # As the program does.
    user = CountingUser()
    user.watch = StallWatch()
    try:
        with application.guarding(user.window), user.watch.watching():
            application.start_warming_up()
            walk(user, *inputs)
    finally:
        user.close()
    return sorted(user.watch.stalls, key=lambda stall: -stall.seconds)


def in_new_process(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "exchange.pickle"
        path.write_bytes(pickle.dumps(inputs_of(name, Path(folder))))
        subprocess.run([sys.executable, "-m", __spec__.name, name, str(path)], check=True)
        return pickle.loads(path.read_bytes())


def described(stall):
    return f"{stall.cpu * 1e3:.0f} ms of CPU, in {stall.culprit}"


def measure():
    for name in WALKS:
        stalls = in_new_process(name)
        note = (
            f"{described(stalls[0])}. {sum(each.seconds > TARGET for each in stalls)} over the "
            f"target. Longest rendering by VTK: {max(each.rendering for each in stalls):.2f} s"
        )
        yield Row(f"Longest stall: {name}", stalls[0].seconds, target=TARGET, note=note)


def main(name, exchange=None):
    if exchange:
        path = Path(exchange)
        path.write_bytes(pickle.dumps(stalls_in(name, pickle.loads(path.read_bytes()))))
        return
    for stall in in_new_process(name):
        print(f"{stall.seconds * 1e3:5.0f} ms, {described(stall)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
