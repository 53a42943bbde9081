"""A skull's calibration in our own `.skull` file: JSON in SI units."""

import json
import math
from dataclasses import asdict
from pathlib import Path

from workbench.core.data import SkullCalibration
from workbench.io.files.access import reading
from workbench.io.tables.text import read_text


def write_skull(skull: SkullCalibration, path: Path) -> None:
    path.write_text(json.dumps(asdict(skull), indent=2) + "\n", encoding="utf-8")


def read_skull(path: Path) -> SkullCalibration:
    with reading(path, "a skull's calibration"):
        stored = json.loads(read_text(path))
        conductivity, spread, time = (float(stored[k]) for k in ("conductivity", "spread", "time"))
        of_meg, of_eeg = map(float, stored["goodness"])
        if not (1e-4 <= conductivity <= 1 and 0 <= spread < math.inf):
            raise ValueError(f"{conductivity:g} S/m with a spread of {spread:g} is no skull's")
        if stored["head"] not in ("own", "template", "spheres"):
            raise ValueError("its kind of head is unknown")
        return SkullCalibration(conductivity, spread, stored["head"], time, (of_meg, of_eeg))
