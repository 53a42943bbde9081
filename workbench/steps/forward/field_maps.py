"""Field maps as tables, and the data that the same mapping can compute."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.anatomy.coregistration.placing import digitised
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Evoked,
    Recording,
    Sensors,
    Surface,
    Table,
    Transform,
)
from workbench.core.data.selection import select
from workbench.core.errors import InputError, listing
from workbench.core.feedback import progress, warn
from workbench.core.forward.conductor import Conductor
from workbench.core.forward.dipole_patterns import dipole_patterns
from workbench.core.forward.field_maps.helmet import HelmetMap, ScalpMap, unmarked_faults
from workbench.core.forward.field_maps.remapping import displacement, moving, rebuilding
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN
from workbench.io.anatomy.template import template
from workbench.steps.clinical.mapping.data import without_faults
from workbench.steps.forward.head_models import Head, Trans, TypedOrigin, head_model_of
from workbench.steps.parameters.common import (
    BadChannels,
    Baseline,
    ConditionName,
    Selection,
    prepared,
)
from workbench.steps.parameters.noise import FindBad
from workbench.steps.signal.adjustments import mark_bad
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Data = Recording | Averages
_FAR = 0.025
_NOISY = 3.0


def with_faults_marked(data: Data) -> Data:
    """A mapping would spread a broken channel over its neighbours."""
    if isinstance(data, Recording):
        return without_faults(data)[0] if data.duration >= 1 else data
    names = sorted({name for each in data.conditions for name in unmarked_faults(each)})
    if not names:
        return data
    warn(f"Left out as bad, though not marked so: {listing(names)}.")
    sensors = data.sensors.with_bads(names)
    return Averages(tuple(each.with_sensors(sensors) for each in data.conditions))


def _map_label(table: Table) -> str:
    first, last = table.rows[0][0], table.rows[-1][0]
    span = f"at {first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"
    return f"Field map {span} ms"


@step("Field map as a table", menu="Average", label=_map_label)
def field_map(
    data: Averages,
    time: Annotated[float, Param("The nearest sample is mapped.", "ms")],
    also: Annotated[Sequence[float], Param("More times to map.", "ms", "More times")] = (),
    condition: ConditionName = None,
    kind: Annotated[
        Literal["helmet", "scalp", "gradient"],
        Param("The outward field on the helmet or the scalp, or its planar gradient's amplitude."),
    ] = "helmet",
    channels: Selection = (),
    dipoles: Annotated[
        Dipoles | DipoleModel | None,
        Param("A fit to these data: adds the modelled and the residual map."),
    ] = None,
    baseline: Baseline = None,
    bad: BadChannels = (),
    trans: Trans = None,
    subject: Annotated[
        Anatomy | None,
        Param("The anatomy with the scalp.", blank="the coregistration's, or the template"),
    ] = None,
    sphere: TypedOrigin = None,
    head: Head = None,
    find_bad: FindBad = True,
    extrapolate: Annotated[
        bool,
        Param(
            "Map the whole helmet, also where no good sensor covers it.",
            advanced=True,
            formerly=lambda given: not given.get("channels"),
        ),
    ] = False,
) -> Table:
    """Map an average's field: a row for each time and each point that the sensors cover.

    Positive is out of the head. Dipoles from a file are put in `sphere` or `head`, or else in the
    sphere that the file names.
    """
    evoked = prepared(data, condition, baseline, bad)
    if find_bad:
        evoked = replace(evoked, sensors=with_faults_marked(Averages((evoked,))).sensors)
    sensors, samples = evoked.sensors, [evoked.sample_at(each / 1e3) for each in (time, *also)]
    helmet = HelmetMap(sensors, select(sensors, channels) if channels else None)
    if not np.isfinite(evoked.data[:, samples][helmet.mapper.rows]).all():
        raise InputError("Some samples are missing at that time. Mark their channels bad.")
    points, coverage = helmet.surface.xyz, np.ones(len(helmet.surface.xyz))
    mapped: Callable[[Array], Array] = helmet.on_helmet
    if kind == "scalp":
        scalp = ScalpMap(helmet, _scalp(sensors, subject, trans))
        points, coverage, mapped = scalp.surface.xyz, scalp.coverage, scalp.on_scalp
    elif not extrapolate:
        coverage = helmet.surface_coverage
    suffix, per_si, covered = "fT", 1e15, coverage == 1
    if kind == "gradient":
        mapped, suffix, per_si = helmet.gradient_on_helmet, "fT_per_cm", 1e13
    frame = "head" if sensors.device_to_head else "device"
    if frame == "device":
        points = helmet.mapper.sensors.head_position().inverse().move(points, "head")
    conductor = (
        head_model_of(sensors, sphere, None, None, head).conductor if sphere or head else None
    )
    rows: list[tuple[float, ...]] = []
    for done, sample in enumerate(samples):
        progress(done / len(samples))
        fields = [evoked.data[:, sample]]
        if dipoles is not None:
            modelled = _modelled(dipoles, evoked, evoked.times[sample], conductor)
            fields += [modelled, fields[0] - modelled]
        columns = np.column_stack([points * 1e3, mapped(np.transpose(fields)) * per_si])
        at = round(float(evoked.times[sample]) * 1e3, 3)
        rows += [(at, *row) for row in columns[covered].round(3).tolist()]
    parts = ["measured"] if dipoles is None else ["measured", "modelled", "residual"]
    titles = "time_ms", *(f"{frame}_{x}_mm" for x in "xyz"), *(f"{x}_{suffix}" for x in parts)
    return Table(titles, tuple(rows))


def template_scalp(sensors: Sensors) -> Surface:
    """The template's scalp, scaled to the digitised points, in the head frame."""
    anatomy = fitted_template(template(), digitised(sensors))
    assert anatomy.head_to_mri
    return anatomy.skin().transformed(anatomy.head_to_mri.inverse())


def _scalp(
    sensors: Sensors, anatomy: Anatomy | None, trans: Coregistration | Transform | None
) -> Surface:
    sensors.head_position()
    if isinstance(trans, Coregistration):
        anatomy, trans = anatomy or trans.anatomy, trans.head_to_mri
    if anatomy is None and trans is None:
        warn(template().caveat)
        return template_scalp(sensors)
    if anatomy is None or not (trans := trans or anatomy.head_to_mri):
        raise InputError("The scalp needs a coregistration, or both a subject and a transform.")
    if anatomy.caveat:
        warn(anatomy.caveat)
    return anatomy.skin().transformed(trans.directed("mri", "head"))


def _modelled(
    fit: Dipoles | DipoleModel, evoked: Evoked, time: float, conductor: Conductor | None
) -> Array:
    """The field (all channels,) of the dipoles that hold at `time` (s)."""
    dipoles, times = (fit.dipoles, fit.times) if isinstance(fit, DipoleModel) else (fit, fit.time)
    now = np.flatnonzero(np.abs(times - time) < 0.5 / evoked.sfreq)
    if not len(now):
        raise InputError(f"No dipole was fitted at {time * 1e3:.1f} ms. Map a time that has one.")
    if dipoles.condition and dipoles.condition != evoked.name:
        warn(f"The dipoles were fitted to {dipoles.condition!r}, not to {evoked.name!r}.")
    if isinstance(fit, DipoleModel):
        strengths = fit.waveforms[:, now[0]]
    else:
        dipoles = dipoles.pick(now)
        strengths = dipoles.amplitude
    patterns = dipoles.patterns
    if conductor or patterns is None or patterns.shape[1] != len(evoked.sensors):
        patterns = dipole_patterns(dipoles, evoked.sensors, conductor)
    return strengths @ patterns


@step("Rebuild bad channels", menu="Recording", label=lambda _: "Bad channels rebuilt")
def rebuild_bads(data: Data, bad: BadChannels = (), find_bad: FindBad = True) -> Data:
    """Compute the bad MEG channels from the good ones, and take their marks away.

    A recording is computed as it is read.
    """
    data = mark_bad(data, bad) if bad else data
    data = with_faults_marked(data) if find_bad else data
    remapping = rebuilding(data.sensors)
    warn(
        f"Rebuilt from the other channels: {listing(data.sensors.names_of(remapping.outputs))}. "
        "They add no information, and a noise covariance from before does not describe them."
    )
    if remapping.noise_gain > _NOISY:
        warn(
            "Few good sensors lie near some of the rebuilt ones, which have up to "
            f"{remapping.noise_gain:.0f} times the sensors' noise."
        )
    return remapping.applied(data)


@step("Move to another head position", menu="Recording", label=lambda _: "Head moved")
def move_head(
    data: Data,
    to: Annotated[
        Recording | Averages | Transform,
        Param(
            "A measurement with the wanted head position, or a device-to-head transform.",
            anyones=True,
        ),
    ],
    find_bad: FindBad = True,
) -> Data:
    """Compute what the MEG channels would have read with the head at another position.

    Bad MEG channels are rebuilt on the way. A recording is computed as it is read.
    """
    if to is data:
        raise InputError("The head is at that position already. Move it to another measurement's.")
    position = (
        to.directed("device", "head") if isinstance(to, Transform) else to.sensors.device_to_head
    )
    if position is None:
        raise InputError("The measurement to move to has no head position. Give one that has.")
    data = with_faults_marked(data) if find_bad else data
    remapping = moving(data.sensors, position)
    distance, angle = displacement(data.sensors.head_position(), position, np.array(DEFAULT_ORIGIN))
    warn(
        f"The head was moved by {distance * 1e3:.1f} mm and {np.degrees(angle):.1f}°. A noise "
        "covariance or a lead field from before no longer fits: make it anew from the moved data."
    )
    if distance > _FAR:
        warn(f"A move of over {_FAR * 1e3:g} mm extrapolates the field, and amplifies the noise.")
    return remapping.applied(data)
