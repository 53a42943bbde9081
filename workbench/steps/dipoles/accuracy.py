"""How far dipole fits can be trusted: the bootstrap, and the phantom check."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Dipoles, Events, Evoked, Recording, Table
from workbench.core.dipoles.phantom import phantom_errors, phantom_rules
from workbench.core.dipoles.uncertainty.bootstrap import bootstrapped
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.signal.events.triggers.finding import find_events
from workbench.io.vendors.phantoms import phantom_dipoles
from workbench.steps.dipoles.options import DataOptions, FitOptions, site_limit
from workbench.steps.parameters.common import (
    FROM_TO,
    ConditionName,
    RandomSeed,
    Span,
)
from workbench.steps.parameters.trials import Limits, limits_of
from workbench.steps.signal.averaging import TrackHead, average
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_OF_A_RECORDING = not_with("Averages bring their own trials.", data=Averages)

TrialEvents = Annotated[
    Events | None, Param("For a recording: its events.", blank="from triggers", advanced=True)
]
Window = Annotated[
    Span,
    Param(
        "For a recording: the span around each event.",
        "ms",
        parts=FROM_TO,
        advanced=True,
        label="Trial window",
    ),
]


def _bootstrap_label(dipole: Dipoles) -> str:
    return f"Bootstrap at {dipole.time[0] * 1e3:z.0f} ms, {dipole.condition}"


@step("Bootstrap a dipole", menu="Dipoles", label=_bootstrap_label, presets=("limits",))
def bootstrap(
    data: Annotated[Averages | Recording, Param("Averages made here, or a recording.")],
    time: Annotated[float, Param("The latency to fit, from the event.", "ms")],
    condition: ConditionName = None,
    event: Annotated[
        str | None,
        Param(
            "For a recording: the trials, as [NAME=]CODE.", suggest="event", blank="the only code"
        ),
    ] = None,
    *,
    options: FitOptions,
    resamples: Annotated[int, Param("How many means to fit.", minimum=50, maximum=100_000)] = 500,
    random_seed: RandomSeed = 0,
    events: TrialEvents = None,
    window: Annotated[Window, _OF_A_RECORDING] = (-200, 500),
    limits: Annotated[Limits, _OF_A_RECORDING] = "auto",
    track_head: Annotated[TrackHead, _OF_A_RECORDING] = True,
) -> Dipoles:
    """Fit a dipole, and take its confidence limits from fits to resampled trials.

    It takes averages that were made here, which know their trials, or a recording. That is
    averaged with the usual rejection limits. Return the dipole of the whole average, with
    those confidence limits.
    """
    if isinstance(data, Recording):
        with stage(0.0, 0.3):
            data = average(
                data,
                [event] if event else [],
                window,
                options.baseline,
                events=events,
                bad=options.bad,
                track_head=track_head,
                **limits_of(limits),
            )
    elif event or events:
        raise InputError("Events choose the trials of a recording. For averages, give condition.")
    setup = options.setup(data, condition)
    assert isinstance(setup.source, Evoked)
    with stage(0.3, 0.3):
        fit = setup.fit(time / 1e3)
    with stage(0.3, 1.0):
        dipole = bootstrapped(fit.dipoles, fit.fitter, setup.source, resamples, random_seed)
    setup.check(fit)
    return dipole


def _phantom_label(table: Table) -> str:
    errors = table.column("error_mm")
    return f"Phantom: mean error {np.mean(errors):.1f} mm, largest {max(errors):.1f} mm"


@step("Phantom check", menu="Dipoles", label=_phantom_label, presets=("limits",))
def phantom(
    data: Annotated[Averages | Recording, Param("The phantom's recording, or its averages.")],
    kind: Annotated[
        Literal["vectorview", "otaniemi"],
        Param(
            "The Vectorview phantom, or the older one.",
            label="Phantom",
            titles={"vectorview": "Vectorview", "otaniemi": "Otaniemi (older)"},
        ),
    ] = "vectorview",
    time: Annotated[
        float | None, Param("The latency to fit.", "ms", blank="each dipole's peak")
    ] = None,
    *,
    options: DataOptions,
    events: Annotated[TrialEvents, _OF_A_RECORDING] = None,
    window: Annotated[Window, _OF_A_RECORDING] = (-100, 100),
) -> Table:
    """Fit the dipoles of a 32-dipole Neuromag phantom, and list the errors of their positions.

    A dipole's number is its event code, or the number that ends its average's name. The sphere
    is centred on the head frame's origin. Return a table with a row for each dipole.
    """
    if isinstance(data, Recording):
        with stage(0.0, 0.7):
            events = find_events(data) if events is None else events
            # A phantom's fields may exceed the limits that suit a brain.
            data = average(
                data,
                phantom_rules(events),
                window,
                options.baseline,
                reject=False,
                events=events,
                bad=options.bad,
                track_head=False,
            )
    centred = FitOptions(sphere=(0, 0, 0), **vars(options))
    with stage(0.7, 1.0):
        return phantom_errors(
            data,
            lambda evoked: centred.setup(Averages((evoked,))),
            *phantom_dipoles(kind),
            None if time is None else time / 1e3,
            site_limit("phantom_error_mm") / 1e3,
        )
