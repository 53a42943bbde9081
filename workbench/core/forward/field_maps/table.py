"""A field map as a table of points."""

from collections.abc import Callable, Sequence

import numpy as np

from workbench.core.data import Array, DipoleModel, Dipoles, Evoked, Surface, Table
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.forward.conductor import Conductor
from workbench.core.forward.dipole_patterns import modelled_field
from workbench.core.forward.field_maps.helmet import HelmetMap, ScalpMap
from workbench.core.forward.field_maps.voltages import ScalpVoltages, VoltageMap


def map_table(
    evoked: Evoked,
    samples: Sequence[int],
    helmet: HelmetMap,
    scalp: Surface | None,
    gradient: bool,
    extrapolate: bool,
    dipoles: Dipoles | DipoleModel | None,
    conductor: Conductor | None,
) -> Table:
    """Return a row for each of the `samples` and each covered point, in ms, mm and fT or fT/cm.

    It maps the outward field on the `scalp` (head frame); without one, that field or its planar
    `gradient` on the helmet, all of which counts as covered if it is to `extrapolate`. `dipoles`
    add their field, in `conductor` if there is one, and the residual.
    """
    if not np.isfinite(evoked.data[:, samples][helmet.mapper.rows]).all():
        raise InputError("Some samples are missing at that time. Mark their channels bad.")
    points, coverage = helmet.surface.xyz, np.ones(len(helmet.surface.xyz))
    mapped: Callable[[Array], Array] = helmet.on_helmet
    if scalp:
        on_head = ScalpMap(helmet, scalp)
        points, coverage, mapped = on_head.surface.xyz, on_head.coverage, on_head.on_scalp
    elif not extrapolate:
        coverage = helmet.surface_coverage
    suffix, per_si, covered = "fT", 1e15, coverage == 1
    if gradient:
        mapped, suffix, per_si = helmet.gradient_on_helmet, "fT_per_cm", 1e13
    frame = "head" if evoked.sensors.device_to_head else "device"
    if frame == "device":
        points = helmet.mapper.sensors.head_position().inverse().move(points, "head")
    return _table(
        evoked,
        samples,
        points[covered],
        frame,
        lambda data: mapped(data)[covered] * per_si,
        suffix,
        dipoles,
        conductor,
    )


def voltage_table(
    evoked: Evoked,
    samples: Sequence[int],
    voltages: VoltageMap,
    scalp: Surface | None,
    dipoles: Dipoles | DipoleModel | None,
) -> Table:
    """Return the like for the potential, in µV, with a last column that names the reference.

    Without a `scalp` the points are on a smooth surface through the electrodes.
    """
    if not np.isfinite(evoked.data[:, samples][voltages.rows]).all():
        raise InputError("Some samples are missing at that time. Mark their channels bad.")
    if dipoles is not None and not _has_potentials(dipoles, voltages):
        raise InputError("These dipoles come without their potentials. Fit them to this EEG.")
    on_head = scalp and ScalpVoltages(voltages, scalp)
    covered = (on_head.coverage if on_head else voltages.surface_coverage) == 1
    points, mapped = (
        (scalp or voltages.surface).xyz,
        on_head.on_scalp if on_head else voltages.on_surface,
    )
    table = _table(
        evoked,
        samples,
        points[covered],
        "head",
        lambda data: mapped(data)[covered] * 1e6,
        "uV",
        dipoles,
        None,
    )
    return Table((*table.titles, "reference"), tuple((*r, voltages.reference) for r in table.rows))


def _has_potentials(fit: Dipoles | DipoleModel, voltages: VoltageMap) -> bool:
    patterns = (fit if isinstance(fit, Dipoles) else fit.dipoles).patterns
    if patterns is None or patterns.shape[1] != len(voltages.sensors):
        return False
    return bool(np.nan_to_num(patterns[:, voltages.rows]).any())


def _table(
    evoked: Evoked,
    samples: Sequence[int],
    points: Array,
    frame: str,
    mapped: Callable[[Array], Array],
    suffix: str,
    dipoles: Dipoles | DipoleModel | None,
    conductor: Conductor | None,
) -> Table:
    rows: list[tuple[float, ...]] = []
    for done, sample in enumerate(samples):
        progress(done / len(samples))
        fields = [evoked.data[:, sample]]
        if dipoles is not None:
            modelled = modelled_field(dipoles, evoked, evoked.times[sample], conductor)
            fields += [modelled, fields[0] - modelled]
        columns = np.column_stack([points * 1e3, mapped(np.transpose(fields))])
        at = round(float(evoked.times[sample]) * 1e3, 3)
        rows += [(at, *row) for row in columns.round(3).tolist()]
    parts = ["measured"] if dipoles is None else ["measured", "modelled", "residual"]
    titles = "time_ms", *(f"{frame}_{x}_mm" for x in "xyz"), *(f"{x}_{suffix}" for x in parts)
    return Table(titles, tuple(rows))
