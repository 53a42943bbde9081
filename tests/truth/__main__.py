"""Print the table of the truth suite. Exits with 1 if a target is missed."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import mne

from tests.truth import subjects
from workbench import api


def main(names):
    usual = Path(__file__).parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or usual)
    mne.set_log_level("error")
    warnings.simplefilter("ignore", api.WorkbenchWarning)
    missed = 0
    print("| Check, with no option given | Measured | Target |\n|---|---|---|")
    for name in names or subjects():
        for check, measured, target, met in subjects()[name].figures(data, False):
            missed += not met
            print(f"| {check} | {measured}{'' if met else ' (missed)'} | {target} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["MEG_WORKBENCH_HOME"] = home  # Without the site's presets and plugins.
        sys.exit(main(sys.argv[1:]))
