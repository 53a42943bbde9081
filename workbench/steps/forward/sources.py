"""Source spaces, forward models and sensitivity maps."""

from dataclasses import replace
from typing import Annotated, Literal

from workbench.core.anatomy.cortex.template import MisfitError, with_template_cortex
from workbench.core.anatomy.source_spaces.placing import MARGIN, cortical_space, volume_space
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Projections,
    Recording,
    Sensors,
    SourceMap,
    SourceSpace,
    Transform,
)
from workbench.core.data.modalities import modality_named, modelled, with_kinds
from workbench.core.data.sources import Forward
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage, warn
from workbench.core.forward.forward_model import forward_model, known_rows
from workbench.core.forward.heads.choosing import unplaced
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.placed_head import PlacedHead
from workbench.core.forward.sensitivity import Measure, columns_of_kind, sensitivity_map
from workbench.io.anatomy.template import template
from workbench.steps.forward.head_models import (
    HeadOptions,
    LeadChannels,
    Measurement,
    default_model,
)
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_UNLESS_SOURCES = not_with("The source space has its own.", subject=SourceSpace)

OWN_CORTEX = "The step cortex (Make cortex) makes their own from the T1."
_SPACING = 7

Kind = Annotated[
    Literal["auto", "cortex", "volume"],
    Param(
        "cortex is the subject's own, or else the template's fitted to the skull; volume is a "
        "lattice inside the skull. auto is cortex, or volume if the template does not fit.",
        label="Sources",
        titles={"cortex": "On the cortex", "volume": "Throughout the volume"},
    ),
]
Spacing = Annotated[float, Param("The distance between sources.", "mm", minimum=2, maximum=50)]
Margin = Annotated[
    float,
    Param(
        "Leave out sources nearer to the inner skull.",
        "mm",
        minimum=0,
        maximum=50,
        advanced=True,
        label="Gap to the skull",
    ),
]


@parameter_group(("trans", "sphere", "bem", "head"))
class ForwardHead(HeadOptions):
    """The coregistration comes first here, since it also places the sources."""


def _sources_label(sources: SourceSpace) -> str:
    place = "Cortex" if sources.vertices else "Lattice"
    if sources.vertices and "Template" in sources.anatomy.caveat:
        place = "Template cortex"
    return f"{place}, {len(sources)} sources"


def _forward_label(model: Forward) -> str:
    kinds = modality_named(model.sensors, model.channels)
    return f"{with_kinds('Forward model', kinds)}: {_sources_label(model.sources)}"


def tell_caveat(anatomy: Anatomy) -> None:
    if anatomy.caveat:
        note(anatomy.caveat)


def with_cortex(anatomy: Anatomy) -> Anatomy:
    if anatomy.cortex:
        return anatomy
    if anatomy.t1 and "inner_skull" not in anatomy.surfaces:
        raise InputError(
            f"{anatomy.name} has no inner skull surface and no cortex. The step cortex (Make "
            "cortex) makes both from the T1. Segment its MRI alone to use the template's cortex."
        )
    fitted = with_template_cortex(anatomy, template())
    return replace(fitted, caveat=f"{fitted.caveat} {OWN_CORTEX}") if anatomy.t1 else fitted


def _sensors(measurement: Recording | Averages) -> Sensors:
    if isinstance(measurement, Averages):
        return measurement.conditions[0].sensors
    return measurement.sensors


@step("Source space", menu="Anatomy", label=_sources_label)
def source_space(
    subject: Annotated[Anatomy, Param("A FreeSurfer subject, a segmented MRI or the template.")],
    kind: Kind = "auto",
    spacing: Spacing = _SPACING,
    margin: Annotated[
        Margin, not_with("This is for sources throughout the volume.", kind="cortex")
    ] = MARGIN * 1e3,
) -> SourceSpace:
    """Spread sources evenly over the cortex, or on a lattice inside the skull.

    A cortex is kept whole here: the forward model leaves out what is too near to the skull.
    Return the source space, in the MRI frame.
    """
    if kind != "volume":
        try:
            with stage(0, 0.5):
                subject = with_cortex(subject)
        except MisfitError as error:
            if kind == "cortex":
                raise InputError(f"{error} Check the surface, or use the kind volume.") from None
            warn(f"{error} A lattice is used.")
            kind = "volume"
    tell_caveat(subject)
    with stage(0.5, 1):
        if kind == "volume":
            return volume_space(subject, spacing / 1e3, margin / 1e3)
        return cortical_space(subject, spacing / 1e3)


@step(
    "Forward model",
    menu="Anatomy",
    unadjusted_input=True,
    label=_forward_label,
)
def forward(
    measurement: Measurement,
    subject: Annotated[
        SourceSpace | Anatomy | None,
        Param("The subject, or a source space made earlier.", blank="the coregistration's"),
    ] = None,
    *,
    conductor: ForwardHead,
    kind: Annotated[Kind, _UNLESS_SOURCES] = "auto",
    spacing: Annotated[Spacing, _UNLESS_SOURCES] = _SPACING,
    margin: Margin = MARGIN * 1e3,
    channels: LeadChannels = (),
) -> Forward:
    """Compute the field of every source in every MEG channel or electrode, bad ones included.

    It is compensated as the data are, and neither projected nor referenced. Sources outside the
    inner skull or near to it are left out. kind and spacing apply unless a source space is given.
    Return the forward model, for the imaging steps.
    """
    sensors, trans, head = _sensors(measurement), conductor.trans, conductor.head
    rows = known_rows(sensors, modelled(sensors, channels))
    subject = subject or _implied_subject(trans, head)
    anatomy = subject.anatomy if isinstance(subject, SourceSpace) else subject
    if isinstance(subject, SourceSpace) and (kind, spacing) != ("auto", _SPACING):
        note("A source space was given, so kind and spacing are not used.")
    if isinstance(trans, Coregistration) and trans.anatomy.name != anatomy.name:
        warn(
            f"The coregistration is to {trans.anatomy.name}, but the sources are in "
            f"{anatomy.name}. Check that these are the same MRI."
        )
    head_to_mri = _placement(anatomy, trans, head)
    with stage(0, 0.4):
        if conductor.sphere or conductor.bem or head:
            model = replace(conductor, trans=trans or head_to_mri).head_model(sensors, rows)
        else:
            model = default_model(sensors, rows, PlacedHead(anatomy, head_to_mri))
            model = conductor.with_skull(model, sensors, rows)
    if isinstance(subject, Anatomy):
        with stage(0.4, 0.6):
            subject = source_space.function(subject, kind, spacing, margin)
    else:
        tell_caveat(anatomy)
    with stage(0.6, 1):
        return forward_model(sensors, subject, model, head_to_mri, margin / 1e3, rows)


def _implied_subject(trans: Coregistration | Transform | None, head: HeadModel | None) -> Anatomy:
    if isinstance(trans, Coregistration):
        return trans.anatomy
    if head and head.anatomy:
        return head.anatomy
    raise InputError("forward needs subject: a FreeSurfer subject, a segmented MRI or sources.")


def _placement(
    anatomy: Anatomy, trans: Coregistration | Transform | None, head: HeadModel | None
) -> Transform:
    given = trans.head_to_mri if isinstance(trans, Coregistration) else trans
    if found := given or (head and head.head_to_mri) or anatomy.head_to_mri:
        return found.directed("head", "mri")
    raise unplaced(anatomy)


@step("Sensitivity map", menu="Anatomy", label=lambda result: result.title)
def sensitivity(
    forward: Annotated[Forward, Param("The forward model whose sources are mapped.")],
    sensors: Annotated[
        Literal["auto", "grad", "mag", "eeg"],
        Param(
            "The type of sensor. auto is the first of these that the forward model has.",
            titles={"grad": "Gradiometers", "mag": "Magnetometers"},
        ),
    ] = "auto",
    measure: Annotated[
        Measure,
        Param(
            "The field of a source in its best orientation, or along the cortex's normal, "
            "relative to the strongest; or the share of its field that projections take.",
            titles={
                "free": "Best orientation",
                "normal": "Normal to the cortex",
                "lost": "Lost to projections",
            },
        ),
    ] = "free",
    measurement: Annotated[
        Recording | Averages | Projections | None,
        Param(
            "Whose projections and bad channels count.",
            blank="the forward model's own",
        ),
    ] = None,
) -> SourceMap:
    """Map how well one type of sensor sees each source.

    Return a map with a value from 0 to 1 for each source.
    """
    own = forward.sensors
    measured = _sensors(measurement) if isinstance(measurement, Recording | Averages) else own
    projections = (
        measurement.items
        if isinstance(measurement, Projections)
        else measured.projections + measured.removed
    )
    kind, columns = columns_of_kind(forward, measured, sensors)
    tell_caveat(forward.sources.anatomy)
    name = "EEG" if kind == "eeg" else own.title(kind).lower()
    return sensitivity_map(forward, columns, measure, projections, name)
