"""Redraw the pictures of the manual from simulated data: `python -m tests.screenshots [NAME
...]`."""

import os
import sys
import tempfile
from pathlib import Path

from PySide6.QtWidgets import QApplication

from tests.guides import dipoles, eeg, epilepsy, plugin, report, research, rest
from tests.support.window import User
from workbench.demo import build_demo
from workbench.gui import application

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def draw_workspaces(folder):
    user = User()
    user.open(build_demo(chapters=())[0])

    def save(name):
        user.screenshot().save(str(folder / f"{name}.png"), quality=0)

    save("field-maps")
    browse = user.workspace("Browse")
    user.choose(browse.selection, "Left-occipital")
    user.click(browse.traces, (browse.traces.x_of(3.2), 100))
    save("browse")
    user.choose(browse.selection, "All")
    user.workspace("Average")
    save("average")
    user.workspace("Dipoles")
    user.click_row(user.panel.table, 2)
    save("dipoles")
    user.workspace("Anatomy")
    save("anatomy")
    user.workspace("Sources")
    save("sources")
    user.close()


DRAWINGS = {
    "window": draw_workspaces,
    "dipoles": dipoles.draw,
    "eeg": eeg.draw,
    "epilepsy": epilepsy.draw,
    "research": research.draw,
    "rest": rest.draw,
    "report": report.draw,
    "plugin": plugin.draw,  # Last, since its plugin stays loaded.
}


def main(names):
    if unknown := set(names) - set(DRAWINGS):
        sys.exit(
            f"error: no pictures are called {min(unknown)}. Choose from {', '.join(DRAWINGS)}."
        )
    application.prepare_qt()
    application.configure(QApplication([]))
    for name in (each for each in DRAWINGS if each in names or not names):
        with tempfile.TemporaryDirectory() as home:
            os.environ["MEG_WORKBENCH_HOME"] = home
            DRAWINGS[name](IMAGES)


if __name__ == "__main__":
    main(sys.argv[1:])
