"""Field maps as tables, and the data that the same mapping can compute."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, get_args

from workbench.core.anatomy.coregistration.placing import digitised
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.cleaning.bad_channels import with_faults_marked
from workbench.core.cleaning.bad_electrodes import can_rebuild, rebuilding_electrodes
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Recording,
    Sensors,
    Surface,
    Table,
    Transform,
)
from workbench.core.data.kinds import MEG
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import usual_modality
from workbench.core.data.selection import select
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.core.forward.field_maps.remapping import (
    at_position,
    rebuilt,
)
from workbench.core.forward.field_maps.table import map_table, voltage_table
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.forward.heads.model import HeadModel
from workbench.io.anatomy.template import template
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
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import Place, step

_FOR_DIPOLES = only_with("Only the field of dipoles needs a conductor.", dipoles=True)
_FOR_MEG = not_with("This is for maps of the MEG.", kind="voltage")

Data = Recording | Averages
Remapped = Annotated[Data, Param("A recording or averages.")]


def _map_label(table: Table) -> str:
    first, last = table.rows[0][0], table.rows[-1][0]
    span = f"at {first:z.0f}" if first == last else f"{first:z.0f} to {last:z.0f}"
    return f"{'Voltage' if 'measured_uV' in table.titles else 'Field'} map {span} ms"


@step("Field map as a table", menu="Average", label=_map_label)
def field_map(
    data: Annotated[Averages, Param("The averages to map.")],
    time: Annotated[float, Param("The nearest sample is mapped.", "ms")],
    also: Annotated[
        Sequence[float], Param("More times to map.", "ms", "More times", blank="this time only")
    ] = (),
    condition: ConditionName = None,
    kind: Annotated[
        Literal["helmet", "scalp", "gradient", "voltage"],
        Param(
            "The outward field on the helmet or the scalp, its planar gradient's amplitude, or the "
            "EEG's potential on the scalp, which is the usual one where there is no MEG.",
            label="Map",
            titles={
                "helmet": "Field on the helmet",
                "scalp": "Field on the scalp",
                "gradient": "Planar gradient",
                "voltage": "EEG voltage",
            },
        ),
    ] = "helmet",
    channels: Annotated[Selection, _FOR_MEG] = (),
    dipoles: Annotated[
        Dipoles | DipoleModel | None,
        Param(
            "A fit to these data: adds the modelled and the residual map.",
            blank="measured field only",
        ),
    ] = None,
    baseline: Baseline = None,
    bad: BadChannels = (),
    trans: Trans = None,
    subject: Annotated[
        Anatomy | None,
        Param("The anatomy with the scalp.", blank="the coregistration's, or the template"),
    ] = None,
    sphere: Annotated[
        TypedOrigin,
        not_with("The chosen head model is used instead.", head=True),
        _FOR_DIPOLES,
        _FOR_MEG,
    ] = None,
    head: Annotated[
        HeadModel | None,
        replace(get_args(Head)[1], blank="that of the dipoles"),
        _FOR_DIPOLES,
        _FOR_MEG,
    ] = None,
    find_bad: FindBad = True,
    extrapolate: Annotated[
        bool,
        Param(
            "Map the whole helmet, also where no good sensor covers it.",
            advanced=True,
            formerly=lambda given: not given.get("channels"),
            label="Map the whole helmet",
        ),
        _FOR_MEG,
    ] = False,
) -> Table:
    """Map an average's field: a row for each time and each point that the sensors cover.

    Positive is out of the head. Dipoles from a file are put in `sphere` or `head`, or else in the
    sphere that the file names. Return the table, in ms, mm, and fT, fT/cm or µV.
    """
    evoked = prepared(data, condition, baseline, bad)
    is_voltage = kind == "voltage" or (
        kind != "gradient" and usual_modality(evoked.sensors) == "eeg"
    )
    if find_bad:
        marked = with_faults_marked(Averages((evoked,)), "eeg" if is_voltage else "meg")
        evoked = replace(evoked, sensors=marked.sensors)
    sensors, samples = evoked.sensors, [evoked.sample_at(each / 1e3) for each in (time, *also)]
    if is_voltage:
        if channels or sphere or head:
            raise InputError("A voltage map takes all good electrodes, and no head model.")
        voltages = VoltageMap(sensors)
        if caveat := sensors.electrode_caveat():
            note(caveat)
        on_head = _scalp(sensors, subject, trans) if subject or trans else None
        return voltage_table(evoked, samples, voltages, on_head, dipoles)
    helmet = HelmetMap(sensors, select(sensors, channels) if channels else None)
    scalp = _scalp(sensors, subject, trans) if kind == "scalp" else None
    model = head_model_of(sensors, sphere, None, None, head) if sphere or head else None
    conductor = model.conductor if model else None
    return map_table(
        evoked, samples, helmet, scalp, kind == "gradient", extrapolate, dipoles, conductor
    )


def template_scalp(sensors: Sensors) -> Surface:
    """Return the template's scalp, scaled to the digitised points, in the head frame."""
    anatomy = fitted_template(template(), digitised(sensors))
    assert anatomy.head_to_mri
    return anatomy.skin().transformed(anatomy.head_to_mri.inverse())


def _scalp(
    sensors: Sensors, anatomy: Anatomy | None, trans: Coregistration | Transform | None
) -> Surface:
    if usual_modality(sensors) == "meg":
        sensors.head_position()
    if isinstance(trans, Coregistration):
        anatomy, trans = anatomy or trans.anatomy, trans.head_to_mri
    if anatomy is None and trans is None:
        note(template().caveat)
        return template_scalp(sensors)
    if anatomy is None or not (trans := trans or anatomy.head_to_mri):
        raise InputError("The scalp needs a coregistration, or both a subject and a transform.")
    if anatomy.caveat:
        note(anatomy.caveat)
    return anatomy.skin().transformed(trans.directed("mri", "head"))


@step("Rebuild bad channels", menu="Recording", label=lambda _: "Bad channels rebuilt", version=2)
def rebuild_bads(data: Remapped, bad: BadChannels = (), find_bad: FindBad = True) -> Data:
    """Compute the bad MEG channels and electrodes from the good ones, and take their marks away.

    Return the data with those channels replaced. A recording is computed as it is read.
    """
    data = mark_bad(data, bad) if bad else data
    data = with_faults_marked(data, "both") if find_bad else data
    sensors = data.sensors
    kinds = {sensors.kinds[sensors.index(name)] for name in sensors.bads}
    if "eeg" not in kinds and usual_modality(sensors) == "eeg":
        raise InputError("No electrode is marked bad or looks so. Mark those to rebuild.")
    if "eeg" not in kinds or kinds & {*MEG}:
        data = rebuilt(data)
    return rebuild_electrodes(data, find_bad=False) if "eeg" in kinds else data


def _electrodes_label(data: Data) -> str:
    names = data.sensors.rebuilt_electrodes
    return f"Electrodes rebuilt: {listing(names, 3)}" if names else "No electrode rebuilt"


@step(
    "Rebuild bad electrodes",
    menu="Clean",
    adjusts=True,
    label=_electrodes_label,
    place=Place.BAD_ELECTRODES,
)
def rebuild_electrodes(data: Remapped, find_bad: FindBad = True) -> Data:
    """Find the bad EEG electrodes, and compute them from the good ones by spherical splines.

    One without a position stays marked bad. Source models leave the rebuilt ones out. Return the
    data with those electrodes replaced.
    """
    if "eeg" not in data.sensors.kinds:
        raise InputError("These data have no EEG electrodes to rebuild.")
    data = with_faults_marked(data, "eeg") if find_bad else data
    if can_rebuild(sensors := data.sensors):
        remapping = rebuilding_electrodes(sensors)
        tell_lost_channels(
            f"Rebuilt from the other electrodes: {listing(sensors.names_of(remapping.outputs))}.",
            sensors,
            sensors.names_of(remapping.outputs),
        )
        if caveat := sensors.electrode_caveat():
            note(caveat)
        data = remapping.applied(data)
    every = data.sensors.of_kind("eeg", with_bads=True)
    if len(left := every[~data.sensors.good[every]]):
        warn(
            f"Still marked bad: {listing(sensors.names_of(left))}. Rebuilding needs their "
            "positions, and good electrodes at over two thirds of the places."
        )
    return data


@step("Move to another head position", menu="Recording", label=lambda _: "Head moved")
def move_head(
    data: Remapped,
    to: Annotated[
        Recording | Averages | Transform,
        Param(
            "A measurement with the wanted head position, or a device-to-head transform.",
            anyones=True,
            label="Position of",
        ),
    ],
    find_bad: FindBad = True,
) -> Data:
    """Compute what the MEG channels would have read with the head at another position.

    Return the data at that position. Bad MEG channels are rebuilt on the way. A recording is
    computed as it is read.
    """
    if to is data:
        raise InputError("The head is at that position already. Move it to another measurement's.")
    position = (
        to.directed("device", "head") if isinstance(to, Transform) else to.sensors.device_to_head
    )
    if position is None:
        raise InputError("The measurement to move to has no head position. Give one that has.")
    return at_position(with_faults_marked(data) if find_bad else data, position)
