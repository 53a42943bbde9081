"""How far dipole fits can be trusted: the bootstrap, and the phantom check."""

import re
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Dipoles, Events, Evoked, Recording, Table
from workbench.core.data.geometry import unit
from workbench.core.dipoles.checks import check_data
from workbench.core.dipoles.uncertainty.bootstrap import bootstrapped
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, stage, tracked, warn
from workbench.core.noise.broken_channels import say_left_out
from workbench.core.signal.events.triggers.finding import find_events
from workbench.io.vendors.phantoms import phantom_dipoles
from workbench.steps.dipoles.fit_setup import FitOptions, FitSetup, site_limit
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Baseline,
    ConditionName,
    RandomSeed,
    Selection,
    Span,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.parameters.trials import Limits, limits_of
from workbench.steps.signal.averaging import TrackHead, average
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

_PHANTOM_DIPOLES = range(1, 33)
_PHANTOM_TITLES = (
    *("dipole", "time_ms", "error_mm", "dx_mm", "dy_mm", "dz_mm", "angle_deg"),
    *("q_nAm", "g_percent", "x_mm", "y_mm", "z_mm", "trials"),
)

TrialEvents = Annotated[
    Events | None, Param("For a recording: its events.", blank="from triggers", advanced=True)
]
Window = Annotated[
    Span, Param("For a recording: the span around each event.", "ms", parts=FROM_TO, advanced=True)
]


def _bootstrap_label(dipole: Dipoles) -> str:
    return f"Bootstrap at {dipole.time[0] * 1e3:.0f} ms, {dipole.condition}"


@step("Bootstrap a dipole", menu="Dipoles", label=_bootstrap_label, presets=("limits",))
def bootstrap(
    data: Averages | Recording,
    time: Annotated[float, Param("The latency to fit, from the event.", "ms")],
    condition: ConditionName = None,
    event: Annotated[
        str | None, Param("For a recording: the trials, as [NAME=]CODE.", suggest="event")
    ] = None,
    *,
    options: FitOptions,
    resamples: Annotated[int, Param("How many means to fit.", minimum=50, maximum=100_000)] = 500,
    random_seed: RandomSeed = 0,
    events: TrialEvents = None,
    window: Window = (-200, 500),
    limits: Limits = "auto",
    track_head: TrackHead = True,
) -> Dipoles:
    """Fit a dipole, and take its confidence limits from fits to resampled trials.

    It takes averages that were made here, which know their trials, or a recording. That is
    averaged with the usual rejection limits.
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
    setup = FitSetup(data, condition, **vars(options))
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
    data: Averages | Recording,
    kind: Annotated[
        Literal["vectorview", "otaniemi"], Param("The Vectorview phantom, or the older one.")
    ] = "vectorview",
    time: Annotated[
        float | None, Param("The latency to fit.", "ms", blank="each dipole's peak")
    ] = None,
    channels: Selection = (),
    *,
    noise: NoiseOptions,
    baseline: Baseline = None,
    bad: BadChannels = (),
    events: TrialEvents = None,
    window: Window = (-100, 100),
) -> Table:
    """Fit the dipoles of a 32-dipole Neuromag phantom, and list the errors of their positions.

    A dipole's number is its event code, or the number that ends its average's name. The sphere
    is centred on the head frame's origin.
    """
    if isinstance(data, Recording):
        with stage(0.0, 0.7):
            events = find_events(data) if events is None else events
            rules = [f"Dipole {n}={n}" for n in events.histogram() if n in _PHANTOM_DIPOLES]
            if not rules:
                raise InputError(
                    "No event has a code from 1 to 32, the phantom's dipoles. Find the events on "
                    "the phantom's trigger channel, and give them."
                )
            # A phantom's fields may exceed the limits that suit a brain.
            data = average(
                data,
                rules,
                window,
                baseline,
                reject=False,
                events=events,
                bad=bad,
                track_head=False,
            )
    positions, orientations = phantom_dipoles(kind)
    rows = []
    with stage(0.7, 1.0):
        for number, evoked in tracked(sorted(_numbered(data).items())):
            setup = FitSetup(
                Averages((evoked,)),
                channels=channels,
                sphere=(0, 0, 0),
                baseline=baseline,
                bad=bad,
                **vars(noise),
            )
            begin = max(evoked.start, 0.0) if time is None else time / 1e3
            end = evoked.times[-1] if time is None else None
            with aside():
                dipole, fitter, _, left_out = setup.fit(begin, end, "peak")
            assert isinstance(setup.source, Evoked)
            say_left_out(setup.sensors, left_out)
            check_data(setup.source, fitter.rows)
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
    table = Table(_PHANTOM_TITLES, tuple(rows))
    _check_errors(table)
    return table


def _numbered(averages: Averages) -> dict[int, Evoked]:
    found: dict[int, Evoked] = {}
    for evoked in averages.conditions:
        match = re.fullmatch(r"\D*(\d{1,9})\s*", evoked.name)
        if not match or (number := int(match[1])) not in _PHANTOM_DIPOLES:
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
    if missing := [str(number) for number in _PHANTOM_DIPOLES if number not in found]:
        warn(f"{len(missing)} of the 32 dipoles were not measured: {listing(missing)}.")
    return found


def _check_errors(table: Table) -> None:
    limit = site_limit("phantom_error_mm")
    pairs = zip(table.column("dipole"), table.column("error_mm"), strict=True)
    if far := [str(number) for number, error in pairs if error > limit]:
        warn(
            f"{len(far)} of {len(table)} dipoles are over {limit:g} mm from their places: "
            f"{listing(far)}. Check the kind of phantom, its digitisation and the bad channels."
        )
