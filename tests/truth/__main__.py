"""Print the table of the truth suite. Exits with 1 if a target is missed."""

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

import mne

from tests.truth import subjects
from workbench import api


def main(names, quick=False):
    usual = Path(__file__).parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or usual)
    mne.set_log_level("error")
    warnings.simplefilter("ignore", api.WorkbenchWarning)
    missed = 0
    print("| Check, with no option given | Measured | Target |\n|---|---|---|")
    for name in names or subjects():
        for check, measured, target, met in subjects()[name].figures(data, quick):
            missed += not met
            print(f"| {check} | {measured}{'' if met else ' (missed)'} | {target} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.truth", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SUBJECT", help="By default all.")
    parser.add_argument("--quick", action="store_true", help="Run only the quick part.")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        # The site's presets and plugins stay out, unless its methods are what is to be tried.
        if asked.names != ["inverse_methods"]:
            os.environ["MEG_WORKBENCH_HOME"] = home
        sys.exit(main(asked.names, asked.quick))
