"""Seeded random use of the real window, and all that goes wrong in it.

    python -m tests.support.monkey STUDY [--seed 1] [--rounds 8] [--actions 250]

Each round starts on a new copy of the study. Nothing outside a scratch folder is written, and no
batch is started. The seed fixes the choices, but not when jobs end, so runs differ in detail.
"""

import argparse
import faulthandler
import os
import shutil
import tempfile
from pathlib import Path

from PySide6.QtWidgets import QApplication

from tests.support.random_actions import Monkey
from tests.support.watch import Census, faults_of, growth
from tests.support.window import User
from workbench.gui import application
from workbench.gui.shell.opening import open_path


def romp(user, study, scratch, seed, rounds, actions, say=lambda _: None, hasty=True):
    """The faults, each with the actions before it; a census after each round; what was done.

    Unless `hasty`, each action waits for the work before it, so that the seed fixes the whole run.
    """
    monkey, censuses = Monkey(user, seed, scratch, study.glob("*.fif")), []
    with faults_of(monkey.trail, say) as faults, application.guarding(user.window):
        with monkey.answering():
            for number in range(rounds + 1):
                copy = shutil.copytree(study, scratch / f"round {number}.study")
                open_path(user.desk, copy)  # Whatever is under way must give way.
                shutil.rmtree(scratch / f"round {number - 1}.study", ignore_errors=True)
                monkey.rest()
                censuses.append(Census.take(user.window))
                say(f"{monkey.done.total()} actions: {censuses[-1]}")
                if number < rounds:
                    without_study = actions // 20 * (number % 2)
                    monkey.act(actions - without_study, hasty)
                    if without_study:
                        user.desk.close_study()
                        monkey.act(without_study, hasty)
        user.close()
    return faults, censuses, monkey.done


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=lambda text: Path(text).resolve())
    for name, usual in (("--seed", 1), ("--rounds", 8), ("--actions", 250)):
        parser.add_argument(name, type=int, default=usual)
    options = parser.parse_args()
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MEG_WORKBENCH_HOME"] = str(Path(scratch, "home"))
        application.prepare_qt()
        application.configure(QApplication([]))
        sizes = options.seed, options.rounds, options.actions
        faults, censuses, done = romp(
            User(), options.study, Path(scratch), *sizes, lambda text: print(text, flush=True)
        )
    grown = growth(censuses)
    print(dict(done), f"{len(faults)} faults", *grown, sep="\n")
    return int(bool(faults or grown))


if __name__ == "__main__":
    raise SystemExit(main())
