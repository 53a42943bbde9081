"""Waveforms as a table with a row for each time."""

from pathlib import Path

import numpy as np

from workbench.core.data import Waveforms
from workbench.io.tables import write_table


def write_waveforms(waveforms: Waveforms, path: Path) -> None:
    unit = f" ({waveforms.unit})" if waveforms.unit else ""
    rows = np.vstack([(waveforms.times * 1e3).round(6), waveforms.values]).T
    titles = ["time_ms", *(name + unit for name in waveforms.names)]
    write_table(path, titles, (row.tolist() for row in rows))
