"""Redraw the pictures of the manual from the simulated demo: `python -m tests.screenshots`."""

import os
import tempfile
from pathlib import Path

from PySide6.QtWidgets import QApplication

from tests.support.window import User
from workbench.demo import build_demo
from workbench.gui import application

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def main():
    application.prepare_qt()
    application.configure(QApplication([]))
    user = User()
    user.open(build_demo(chapters=())[0])

    def save(name):
        user.screenshot().save(str(IMAGES / f"{name}.png"), quality=0)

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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["MEG_WORKBENCH_HOME"] = home
        main()
