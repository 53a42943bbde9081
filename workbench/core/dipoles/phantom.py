"""How far the fits to a 32-dipole phantom are from its known dipoles."""

import re
from collections.abc import Callable

import numpy as np

from workbench.core.data import Array, Averages, Dipoles, Events, Evoked, Table
from workbench.core.data.geometry import unit
from workbench.core.dipoles.checks import check_data
from workbench.core.dipoles.setup import FitSetup
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, note, tracked, warn
from workbench.core.noise.broken_channels import say_left_out

_DIPOLES = range(1, 33)
_TITLES = (
    *("dipole", "time_ms", "error_mm", "dx_mm", "dy_mm", "dz_mm", "angle_deg"),
    *("q_nAm", "g_percent", "x_mm", "y_mm", "z_mm", "trials"),
)


def phantom_rules(events: Events) -> list[str]:
    """Return a condition for each of the phantom's dipoles among the `events`."""
    if rules := [f"Dipole {n}={n}" for n in events.histogram() if n in _DIPOLES]:
        return rules
    raise InputError(
        "No event has a code from 1 to 32, the phantom's dipoles. Find the events on "
        "the phantom's trigger channel, and give them."
    )


def phantom_errors(
    averages: Averages,
    setup_of: Callable[[Evoked], FitSetup],
    positions: Array,
    orientations: Array,
    time: float | None,
    limit: float,
) -> Table:
    """Return each dipole's fit and its error from the true `positions` and `orientations` (32, 3).

    It is fitted at `time` (s), or else at its peak. Errors beyond `limit` (m) are warned of.
    """
    rows = []
    for number, evoked in tracked(sorted(_numbered(averages).items())):
        dipole = _fitted(setup_of(evoked), time)
        place = dipole.position[0] * 1e3
        error = place - positions[number - 1] * 1e3
        # The drive alternates, so the moment's sign says nothing.
        cosine = min(abs(unit(dipole.moment[0]) @ orientations[number - 1]), 1.0)
        values = [
            *(dipole.time[0] * 1e3, np.linalg.norm(error), *error),
            *(np.degrees(np.arccos(cosine)), dipole.amplitude[0] * 1e9),
            *(dipole.g[0] * 100, *place),
        ]
        rows.append((number, *np.round(values, 2).tolist(), round(evoked.trials)))
    table = Table(_TITLES, tuple(rows))
    pairs = zip(table.column("dipole"), table.column("error_mm"), strict=True)
    if far := [str(number) for number, error in pairs if error / 1e3 > limit]:
        warn(
            f"{len(far)} of {len(table)} dipoles are over {limit * 1e3:g} mm from their places: "
            f"{listing(far)}. Check the kind of phantom, its digitisation and the bad channels."
        )
    return table


def _fitted(setup: FitSetup, time: float | None) -> Dipoles:
    evoked = setup.source
    assert isinstance(evoked, Evoked)
    begin, end = (max(evoked.start, 0.0), evoked.times[-1]) if time is None else (time, None)
    with aside():
        dipole, fitter, _, left_out = setup.fit(begin, end, "peak")
    say_left_out(setup.sensors, left_out)
    check_data(evoked, fitter.rows)
    return dipole


def _numbered(averages: Averages) -> dict[int, Evoked]:
    """Return the averages by the number of the phantom's dipole that ends each one's name."""
    found: dict[int, Evoked] = {}
    for evoked in averages.conditions:
        match = re.fullmatch(r"\D*(\d{1,9})\s*", evoked.name)
        if not match or (number := int(match[1])) not in _DIPOLES:
            continue
        if number in found:
            raise InputError(
                f"{found[number].name!r} and {evoked.name!r} both name dipole {number}. Keep one."
            )
        found[number] = evoked
    if not found:
        raise InputError(
            f"No average is named after a phantom dipole ({listing(averages.names)}). End each "
            "name with the dipole's number, 1 to 32, or give the recording."
        )
    if missing := [str(number) for number in _DIPOLES if number not in found]:
        note(f"{len(missing)} of the 32 dipoles were not measured: {listing(missing)}.")
    return found
