"""The plugin's steps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from workbench import api

from .solver import TITLES, Method, Solver
from .training import EXPONENTS, SNR, SOURCES, DepthTraining, trained

_THRESHOLD, _ITERATIONS = 3.0, 20
_WINDOW = (-200, 500)
_MOST_BYTES = 1e9
_FEWEST_QUIET_SAMPLES, _TOO_NOISY = 10, 2.0

Estimator = Annotated[
    Method, api.Param("mft follows sharp and spread currents alike; focuss leaves a few points.")
]
Depth = Annotated[
    float | None,
    api.Param(
        "The exponent that favours deep sources. By default it is trained on simulated ones.",
        minimum=0,
        maximum=2,
        blank="trained",
        label="Depth weighting",
    ),
]
Training = Annotated[
    DepthTraining | None,
    api.Param("A depth weight that was trained earlier.", blank="trained now", advanced=True),
]
Threshold = Annotated[
    float,
    api.Param(
        "A source fades if its field is below this many standard deviations of the noise.",
        minimum=0.1,
        maximum=1000,
    ),
]
Iterations = Annotated[
    int,
    api.Param(
        "How often the estimate is reweighted; more is sharper. focuss adds as many to mft's.",
        minimum=1,
        maximum=200,
        advanced=True,
    ),
]


@api.parameter_group()
class SolverOptions:
    """The depth weight of an estimate, and how it is sharpened."""

    depth: Depth = None
    training: Annotated[
        Training, api.not_with("The depth weighting has been given.", depth=True)
    ] = None
    threshold: Threshold = _THRESHOLD
    iterations: Iterations = _ITERATIONS


@api.parameter_group()
class TomographyTrials(api.TrialChoice):
    """The trials that are solved one by one."""

    window: Annotated[
        tuple[float, float] | None,
        api.Param(
            "The span around each event. By default the average's, or -200 to 500.",
            "ms",
            parts=("from", "to"),
            blank="auto",
            label="Trial window",
        ),
    ] = None


@api.step("MFT and FOCUSS", menu="Plugins", label=lambda result: result.title)
def tomography(
    data: api.Averages | api.Recording,
    forward: api.Forward,
    condition: api.ConditionName = None,
    method: Estimator = "mft",
    *,
    options: api.NoiseOptions,
    baseline: api.Baseline = None,
    span: api.ImagedSpan = None,
    trial: api.Trial = None,
    chosen: api.ChannelChoice,
    solving: SolverOptions,
) -> api.SourceEstimate:
    """Estimate the current at every source by magnetic field tomography or FOCUSS.

    Each sample of an average, a trial or a recording is solved by itself, so a span saves time.
    Returns an estimate of the currents, with every sample stored.
    """
    shared = vars(options) | vars(chosen)
    given = api.imaging_input(
        data, forward, condition, baseline=baseline, span=span, trial=trial, **shared
    )
    shape = (*forward.gain.shape[:2], given.n_samples)
    if 4 * np.prod(shape, dtype=float) > _MOST_BYTES:
        most = _MOST_BYTES / (4 * shape[0] * shape[1]) / given.data.sfreq
        raise api.InputError(
            f"{shape[2]} samples at {shape[0]} sources are too many to keep. "
            f"Give a span of at most {most * 1e3:.0f} ms, or use fewer sources."
        )
    solver = Solver(given.problem.lead())
    _check_noise(given.problem, solver, given.whole if isinstance(data, api.Averages) else None)
    solve, notes, done = _prepared(given, solver, method, solving)
    currents = np.empty(shape, np.float32)
    to_mri = np.eye(1) if forward.fixed else forward.head_to_mri.rotate(np.eye(3), "head")
    with api.stage(done, 1):
        for sample, moments in enumerate(_solved(solve, given.white())):
            currents[..., sample] = moments @ to_mri
    if not currents.any():
        api.warn("No source stands out of the noise. Lower the threshold, or check the noise.")
    return api.SourceEstimate(
        forward.sources,
        api.StoredActivity(currents[:, 0]) if forward.fixed else api.StoredCurrents(currents),
        given.data.sfreq,
        given.start,
        given.n_samples,
        TITLES[method],
        given.name,
        unit="Am",
        signed=forward.fixed,
        continuous=isinstance(data, api.Recording),
        notes=(*given.notes, *notes),
        head_to_mri=forward.head_to_mri,
        modality=given.problem.modality,
        trials=given.whole.trials,
    )


@api.step("MFT of each trial", menu="Plugins", label=lambda result: result.title)
def tomography_trials(
    data: api.TrialSource,
    forward: api.Forward,
    regions: Annotated[api.Regions, api.Param("Where the currents are summed.")],
    *,
    trials: TomographyTrials,
    method: Estimator = "mft",
    options: api.NoiseOptions,
    baseline: api.Baseline = None,
    span: api.ImagedSpan = None,
    chosen: api.ChannelChoice,
    solving: SolverOptions,
) -> api.Waveforms:
    """Solve every sample of every trial, and give each region's activation curve in each trial.

    A curve is the region's total current along its main direction over all the trials. Trials that
    are cut here have their baseline before 0, unless another is given. Returns a waveform in nAm
    for each region and trial.
    """
    if isinstance(data, api.Averages) and not (trials.event or trials.window):
        mean = data.condition(trials.condition)
    else:
        if options.find_bad and isinstance(data, api.Recording):
            # A broken channel would have every trial rejected.
            data = api.without_broken_channels(chosen.marked(data), None, chosen.channels)
        with api.stage(0, 0):
            mean = replace(trials, window=trials.window or _WINDOW).mean(data)
        if mean.start < 0 and not baseline:
            mean = mean.with_baseline((mean.start, 0))
    averages, epochs = api.Averages((mean,)), mean.epochs
    if epochs is None:
        raise api.InputError(f"{mean.name} is an average without its trials. Give its recording.")
    # The single trials have a noise of their own, so the average's is not worth measuring.
    mending = vars(options) | vars(chosen) | {"noise": "fixed"}
    given = api.imaging_input(averages, forward, baseline=baseline, span=span, **mending)
    whole = given.whole
    covariance, noise_title = api.single_trial_noise(whole, options, given.problem.rows)
    found = api.regions_on(regions, forward.sources)
    shares = np.zeros((len(found.items), len(forward.sources)))
    for row, region in zip(shares, found.items, strict=True):
        row[region.rows] = region.weights
    if options.noise == "baseline":  # It was measured on the average, and is larger in one trial.
        covariance = replace(covariance, trials=whole.trials)
    rows = given.problem.rows
    problem, models = api.set_up_inverse(whole.sensors, rows, forward, covariance, noise_title)
    given, solver = replace(given, problem=problem), Solver(problem.lead())
    solve, notes, done = _prepared(given, solver, method, solving)
    first, numbers = whole.sample_at(given.start), epochs.accepted
    axes = forward.normals[:, None] if forward.fixed else np.eye(3)
    totals = np.empty((len(shares), len(numbers), given.n_samples, 3))
    for place in range(len(numbers)):
        begin, end = done + (1 - done) * np.array([place, place + 1]) / len(numbers)
        with api.stage(begin, begin):
            one = replace(whole, data=epochs.read(numbers[place : place + 1])[0])
        one = one.with_baseline(whole.baseline) if whole.baseline else one
        if not place:
            _check_noise(problem, solver, one)
        white = problem.whitener @ one.data[problem.rows, first : first + given.n_samples]
        with api.stage(begin, end):
            for sample, moments in enumerate(_solved(solve, white)):
                totals[:, place, sample] = shares @ (moments[:, None] @ axes)[:, 0]
    places = [f", {name}" for name in found.names] if len(shares) > 1 else [""]
    title = problem.titled(f"{TITLES[method]}, {given.name}")
    return api.Waveforms(
        f"{title}: {'trials' if len(shares) > 1 else found.names[0]}",
        tuple(f"Trial {number + 1}{place}" for place in places for number in numbers),
        np.vstack([_along_main_direction(each) for each in totals]) * 1e9,
        whole.sfreq,
        given.start,
        "nAm",
        (*models, *notes),
    )


@api.step("Train MFT depth weight", menu="Plugins", label=lambda result: result.title)
def train_depth_weight(
    data: Annotated[
        api.Averages | api.Recording, api.Param("Only its channels and their noise are used.")
    ],
    forward: api.Forward,
    condition: api.ConditionName = None,
    method: Estimator = "mft",
    *,
    options: api.NoiseOptions,
    baseline: api.Baseline = None,
    chosen: api.ChannelChoice,
    snr: Annotated[
        float,
        api.Param("The simulated sources' amplitude against the noise.", "", "SNR", 0.1, 1000),
    ] = SNR,
    sources: Annotated[
        int, api.Param("How many sources are simulated.", minimum=3, maximum=10_000)
    ] = SOURCES,
    exponents: Annotated[
        Sequence[float], api.Param("The depth weights to try.", minimum=0, maximum=2)
    ] = EXPONENTS,
    threshold: Threshold = _THRESHOLD,
    iterations: Iterations = _ITERATIONS,
    random_seed: Annotated[
        int, api.Param("The seed of the simulation.", minimum=0, advanced=True)
    ] = 0,
) -> DepthTraining:
    """Find the depth weight that best recovers simulated sources at all depths.

    Returns how far each exponent misplaces each source. `tomography` takes that as its training.
    """
    tried = tuple(sorted(set(exponents)))
    if len(tried) < 2:
        raise api.InputError("Training needs at least two exponents, such as 0.8 and 1.")
    given = api.imaging_input(
        data, forward, condition, baseline=baseline, **vars(chosen), **vars(options)
    )
    solver = Solver(given.problem.lead())
    result = trained(given, solver, method, threshold, iterations, tried, sources, snr, random_seed)
    if result.depth in (tried[0], tried[-1]):
        api.warn(f"The best exponent, {result.depth:g}, ends the range tried. Try some beyond it.")
    return result


def _prepared(
    given: api.ImagingInput, solver: Solver, method: Method, solving: SolverOptions
) -> tuple[Callable[[api.Array], api.Array], tuple[str, ...], float]:
    """What solves one sample, its settings in words, and the progress that training took."""
    depth, training, origin, done = solving.depth, solving.training, "", 0.0
    threshold, iterations = solving.threshold, solving.iterations
    if depth is None:
        if training is None:
            done = 0.3
            with api.stage(0, done):
                training = trained(given, solver, method, threshold, iterations)
        elif training.method != method:
            api.warn(f"The depth weight was trained for {training.method}, not for {method}.")
        depth, origin = training.depth, " (trained)"
    elif training:
        api.note(f"depth is given, so the trained weight ({training.depth:g}) is not used.")
    notes = f"Depth {depth:g}{origin}", f"Threshold {threshold:g}", f"{iterations} iterations"
    solve = partial(
        solver.currents, method=method, depth=depth, threshold=threshold, iterations=iterations
    )
    return solve, notes, done


def _solved(solve: Callable[[api.Array], api.Array], white: api.Array) -> Iterator[api.Array]:
    if not np.isfinite(white).all():
        raise api.InputError("The data hold values that are not numbers. Mark those channels bad.")
    for done, moments in enumerate(api.in_order(solve, white.T)):
        api.progress(done / white.shape[1])
        yield moments


def _check_noise(problem: api.ImagingProblem, solver: Solver, evoked: api.Evoked | None) -> None:
    """The threshold means little if the time before the stimulus is louder than the noise."""
    if evoked is None or (evoked.times < 0).sum() < _FEWEST_QUIET_SAMPLES:
        return
    quiet = problem.whitener @ evoked.data[problem.rows][:, evoked.times < 0]
    if (ratio := np.sqrt(np.mean((solver.patterns.T @ quiet) ** 2))) > _TOO_NOISY:
        api.warn(
            f"Before the stimulus the data are {ratio:.1f} times the noise that was given, so "
            "noise will show as sources. Give a measured covariance, or raise the threshold."
        )


def _along_main_direction(totals: api.Array) -> api.Array:
    """Of currents (trials, samples, 3), with the mean curve's largest deflection positive."""
    flat = totals.reshape(-1, 3)
    curves = totals @ np.linalg.eigh(flat.T @ flat)[1][:, -1]
    mean = curves.mean(axis=0)
    return np.asarray(curves if mean.max() >= -mean.min() else -curves)
