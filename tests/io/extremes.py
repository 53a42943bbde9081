"""Give each number of each step its extreme values, under a cap on memory and time.

`python -m tests.io.extremes [STEP ...]` prints a line for each try, and exits with 1 if any ends
otherwise than with a result, one of our errors, or a long run that can be cancelled.
"""

import resource
import sys
import time
import traceback
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

from tests.support import imaging, moving_head, simulate, single_trials
from tests.support.fuzz import Stuck, processor_cap
from workbench import api
from workbench.core.feedback import collecting_warnings, reporting_to
from workbench.study.replay.values import commands
from workbench.study.steps.step import find_step

MEMORY, CANCEL_AFTER, STUCK_AFTER, COMPILING = 4 << 30, 0.3, 10, 120
FEW = ["MEG011*"]


def run(name, *arguments, **options):
    return find_step(name)(*arguments, **options)


@cache
def made(kind):
    return MAKERS[kind]()


def _moving():
    info = moving_head.coil_info()
    return simulate.recording_of(moving_head.moving_raw(info, moving_head.path(info, 2), 2))


def _trials():
    amplitudes, latencies, _, hits = single_trials.detection_task(20)
    return replace(
        single_trials.trials_of(single_trials.bumps(amplitudes, latencies)), hits=hits * 1.0
    )


MAKERS = {
    "Recording": lambda: simulate.recording_of(simulate.evoked_raw()),
    "Averages": lambda: run("average", made("Recording"), event=["1"], window=(-100, 150)),
    "Anatomy": lambda: made("Forward").sources.anatomy,
    "Moving": _moving,
    "Transform": lambda: made("Forward").head_to_mri,
    "Forward": lambda: imaging.template_forward(spacing=25),
    "SourceEstimate": lambda: run("image", made("Averages"), made("Forward")),
    "SourceMap": lambda: run("source-map", made("SourceEstimate")),
    "Regions": lambda: run("region", made("Forward"), centre=(-40, 0, 40), radius=40),
    "Dipoles": lambda: run("fit-dipole", made("Averages"), 100),
    "HeadPositions": lambda: run("head-positions", made("Moving")),
    "SingleTrials": _trials,
    "Spikes": lambda: run(
        "mark-spikes", made("Recording"), times=[1000, 1600, 2200, 2800], accepted=True
    ),
    "TimeFrequency": lambda: run("tfr", made("Recording"), event=["1"], channels=FEW),
    "DipoleTracks": lambda: run("track-dipoles", made("Averages"), particles=100, spacing=15),
}
# What the steps need beside their inputs, where they have a parameter of that name.
USUAL = {"permutations": 99, "shuffles": 19, "resamples": 50, "particles": 100, "iterations": 3}
REQUIRED = {"time": 100, "sfreq": 100, "frequencies": (10, 14)}
_COHERENCE = {"reference": "EOG061", "band": (15, 30), "window": (-200, 300)}
_BEAMS = {"band": (15, 30), "active": (0, 200), "control": (-200, 0), "seed_point": (-40, 0, 40)}
_MOVING = {"recording": "Moving", "measurement": "Moving"}
OWN = {
    "tfr tfr-cluster-test tse phase-locking phase-locking-contrast": {"channels": FEW},
    "phase-locking-contrast": {"versus": "2"},
    "head-positions remove-coil-signals annotate-movement coregister": _MOVING,
    "forward": {"subject": "Anatomy", "trans": "Transform", "spacing": 30},
    "source-space morph": {"spacing": 30},
    "coherence coherence-map coherent-sources": _COHERENCE,
    "dics dics-coherence lcmv-power": _BEAMS,
    "ica": {"components": 3},
    "track-dipoles": {"spacing": 15},
    "train-depth-weight": {"sources": 3, "exponents": [0.8, 1]},
    "make-projections": {"source": "span", "span": (0, 2000)},
    "dipole-model": {"edit": ["add 100"]},
    "music": {"subspace": 1},
    "region": {"centre": (-40, 0, 40), "radius": 40},
    "resolution": {"point": (-40, 0, 40)},
    "spectral-image spectral-map": {"band": (20, 24)},
    "merge-runs": {"runs": ["Averages"] * 2},
    "source-cluster-test": {"estimates": ["SourceMap"] * 6, "versus": ["SourceMap"] * 6},
    "find-similar-spikes": {"time": 1000},
    "tag-image": {"event": ()},
}


def ordinary_arguments(step):
    """None for a step whose inputs, such as an MRI, cannot be made here."""
    own = {
        k: v for names, each in OWN.items() if step.name in names.split() for k, v in each.items()
    }
    arguments = {}
    for name, parameter in step.parameters.items():
        kinds = [kind.__name__ for kind in parameter.inputs if kind.__name__ in MAKERS]
        if name in own and parameter.inputs:
            several = isinstance(own[name], list)
            arguments[name] = list(map(made, own[name])) if several else made(own[name])
        elif name in own | USUAL:
            arguments[name] = (USUAL | own)[name]
        elif parameter.required and not (kinds or name in REQUIRED):
            return None
        elif parameter.required:
            arguments[name] = made(kinds[0]) if kinds else REQUIRED[name]
    if "event" in step.parameters and any(each is made("Recording") for each in arguments.values()):
        arguments.setdefault("event", "1")
    return arguments


def extremes(parameter):
    """The ends of what the parameter allows, and next to nothing."""
    low, high = parameter.spec.minimum, parameter.spec.maximum
    low, high = -parameter.largest if low is None else low, high or parameter.largest
    tiny = [each for each in (0, 1e-6, 1e-300)[: 1 if parameter.plain is int else 3] if each > low]
    if parameter.name == "frequencies" and parameter.count == 3:
        return [(20, 30, each) for each in (high, *tiny)] + [(1e-6, 30, 10), (20, high, high / 9)]
    if parameter.count == 2:
        return [(low, high), (0, high), (high / 2, high), (high, low), (1e-6, 2e-6)]
    values = map(parameter.plain, (low, high, *tiny))
    return [(each,) * 3 if parameter.count == 3 else each for each in values]


def outcome(step, arguments, cancel_after, stuck_after):
    start = time.process_time()

    def cancel(_fraction):
        if time.process_time() - start > cancel_after:
            raise api.CancelledError

    try:
        with processor_cap(stuck_after), reporting_to(cancel), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            step(**arguments)
    except api.CancelledError:
        return "cancelled"
    except api.WorkbenchError as error:
        return f"refused: {error}"
    except (Exception, Stuck) as error:
        frames = traceback.extract_tb(error.__traceback__)[2:]
        places = [
            f"{Path(f.filename).name}:{f.lineno}" for f in frames if "site-p" not in f.filename
        ]
        return f"FAULT: {error!r:.100} in {' '.join(places[-4:])}"
    return "done"


def tries(names):
    """Unless steps are named, a parameter that several share is tried in a module's first one."""
    tried = set()
    for step in map(find_step, names or commands()):
        numbers = {
            (step.function.__module__ if not names else step.name, each.name, each.spec.help): each
            for each in step.parameters.values()
            if each.plain in (int, float)
        }
        if numbers.keys() <= tried:
            continue
        if (arguments := ordinary_arguments(step)) is None:
            yield f"{step.name} => not tried"
            continue
        yield f"{step.name} => {(first := outcome(step, arguments, COMPILING, COMPILING))}"
        for parameter in (each for key, each in numbers.items() if key not in tried):
            for value in extremes(parameter):
                changed = arguments | {parameter.name: value}
                ending = outcome(step, changed, CANCEL_AFTER, STUCK_AFTER)
                yield f"{step.name} {parameter.name}={value} => {ending}"
        tried |= numbers.keys() if first == "done" else set()


def main(names):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    faults = 0
    with collecting_warnings():
        for line in tries(names):
            print(line, flush=True)
            faults += "=> FAULT" in line
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
