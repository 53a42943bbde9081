"""Fitted weights of the reference sensors in a FIF header, where a CTF system keeps its own."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Sensors
from workbench.core.data.kinds import MEG
from workbench.io.fif.sensors import header_from_info, stored_info

_GRADE_SHIFT, _COIL_TYPE = 16, 0xFFFF


def with_compensation_in_header(sensors: Sensors) -> Sensors:
    """Return the sensors with their fitted `compensation` in the header, as one more grade.

    mne's forward model then allows for it too.
    """
    import mne

    compensation = sensors.compensation
    if sensors.header is None or compensation is None or not compensation.is_fitted:
        return sensors
    info, rows = stored_info(sensors), sensors.of_kind(*MEG, with_bads=True)
    for channel in (info["chs"][row] for row in rows):
        channel["coil_type"] = (
            channel["coil_type"] & _COIL_TYPE | compensation.grade << _GRADE_SHIFT
        )
    rows = np.union1d(rows, np.flatnonzero(compensation.weights.any(axis=1)))
    columns = sensors.placed_references
    table = {
        "ctfkind": compensation.grade,
        "kind": compensation.grade,
        "save_calibrated": True,
        "rowcals": np.ones(len(rows)),
        "colcals": np.ones(len(columns)),
        "data": {
            "nrow": len(rows),
            "ncol": len(columns),
            "row_names": list(sensors.names_of(rows)),
            "col_names": list(sensors.names_of(columns)),
            "data": compensation.weights[rows],
        },
    }
    tables = [*(each for each in info["comps"] if each["kind"] != compensation.grade), table]
    return replace(sensors, header=header_from_info(mne.Info(**(dict(info) | {"comps": tables}))))
