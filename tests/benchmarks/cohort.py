"""A simulated cohort from raw files to averages, covariances, forward models, dSPM and dipoles."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from joblib.externals.loky import get_reusable_executor

from tests.benchmarks.cohort_peer import analyse
from tests.benchmarks.harness import MemoryRow, Row
from tests.support import cohort, imaging, oracle, simulate
from workbench import api
from workbench.core.running.parallel import thread_count

SUBJECTS, SECONDS, SFREQ = 8, 180, 1000

RECIPE = """
[steps.average]
step = "average"
recording = "recording"
highpass = 1
lowpass = 40

[steps.noise]
step = "covariance"
data = "average"
shrinkage = 0

[steps.forward]
step = "forward"
measurement = "average"
subject = { file = "sources" }
trans = { file = "trans" }
sphere = [0, 0, 40]

[steps.dspm]
step = "image"
data = "average"
forward = "forward"
noise = "noise"
method = "dspm"
loose = 0.2

[steps.peaks]
step = "source-peaks"
estimate = "dspm"

[steps.dipoles]
step = "fit-dipole"
data = "average"
time = 80
until = 120
sphere = [0, 0, 40]
noise = "noise"
"""

_BATCH_ALONE = """
import json, resource, sys, time
from tests.benchmarks.harness import peak_memory
from workbench import api
recipe, sources, trans, out, jobs, *recordings = sys.argv[1:]
begin, files = time.perf_counter(), {"sources": sources, "trans": trans}
outcomes = api.run_batch(recipe, recordings, out, int(jobs), files=files)
seconds = time.perf_counter() - begin
assert all(each.state == "done" for each in outcomes), [each.cause for each in outcomes]
worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
memory = peak_memory() + worker * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, memory, [str(each.study) for each in outcomes]]))
"""


def write_subject(number, folder):
    """Sensor noise, and each second an event that the subject's own dipole answers."""
    helmet, place = simulate.helmet_info(), cohort.sources(number)[:1]
    samples = np.zeros((307, SECONDS * SFREQ))
    np.random.default_rng(number).standard_normal(out=samples[:306])
    samples[:306] *= 5 * simulate.fixed_deviations(helmet)
    response = simulate.fields(helmet, place, simulate.MOMENT[None]) * np.hanning(201)
    for onset in range(400, samples.shape[1], SFREQ):
        samples[306, onset : onset + 10] = 1
        samples[:306, onset : onset + 201] += response
    raw = mne.io.RawArray(samples, simulate.helmet_info(SFREQ, STI101="stim"), verbose="error")
    return simulate.saved(raw, folder / f"sub-{number:02}_raw.fif")


def write_common(folder):
    """The recipe, the template's cortical sources and their place in the head."""
    paths = [folder / name for name in ("cohort.toml", "template-src.fif", "template-trans.fif")]
    paths[0].write_text(RECIPE)
    with api.collecting_warnings():
        forward = imaging.template_forward("cortex", 4.05)
        api.write(forward.sources, paths[1])
        api.write(forward.head_to_mri, paths[2])
    return paths


def run_batch(common, recordings, jobs):
    """Seconds, the bytes of the caller and its largest worker, and the studies. The workers'
    start and the summary count; the caller is a process of its own, so that nothing else does."""
    out = Path(tempfile.mkdtemp(dir=common[0].parent))
    command = [sys.executable, "-c", _BATCH_ALONE, *common, out, str(jobs), *recordings]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))


def run_mne(common, recordings, processes):
    """Subjects side by side in `processes`, or with 1 in turn, each on all cores."""
    out, jobs = Path(tempfile.mkdtemp(dir=common[0].parent)), thread_count() // processes
    calls = [delayed(analyse)(each, *common[1:], out / each.stem, jobs) for each in recordings]
    begin = time.perf_counter()
    results = Parallel(processes)(calls)
    seconds = time.perf_counter() - begin
    get_reusable_executor().shutdown()
    return seconds, results


def differences(folder, theirs):
    """Of the average and the dSPM, relative, and of the dipoles, in mm."""
    with api.Study.open(folder) as study:
        averages, estimate, dipoles = (
            study.result(study.graph.holding(kind)[0])
            for kind in (api.Averages, api.SourceEstimate, api.Dipoles)
        )
        return (
            oracle.relative_error(averages.conditions[0].data[:306], theirs[0]),
            oracle.relative_error(estimate.read()[:, ::50], theirs[1]),
            np.linalg.norm(dipoles.position - theirs[2], axis=1).max() * 1e3,
        )


def speed(common, recordings):
    jobs = min(thread_count(), SUBJECTS)
    seconds, _, studies = run_batch(common, recordings, jobs)
    peer, theirs = run_mne(common, recordings, jobs)
    in_turn = run_mne(common, recordings[:2], 1)[0] * SUBJECTS / 2
    worst = np.max([differences(*pair) for pair in zip(studies, theirs, strict=True)], axis=0)
    note = (
        f"{jobs} jobs; mne takes {peer:.0f} s in as many processes, and {in_turn:.0f} s with "
        "n_jobs "
        f"(scaled from two subjects); averages differ by {worst[0]:.0e}, dSPM by "
        f"{worst[1]:.0e} and dipoles by {worst[2]:.2f} mm at most"
    )
    assert (worst < (1e-6, 1e-3, 0.5)).all(), note
    what = f"Raw to dSPM and 41 dipoles, {SUBJECTS} subjects of 3 min"
    return Row(what, seconds, min(peer, in_turn), 8, note)


def growth(common, recordings):
    """One worker takes them all, so that whatever it keeps adds up."""
    again = [each.with_name(f"again-{each.name}") for each in recordings]
    for original, link in zip(recordings, again, strict=True):
        os.link(original, link)
    few, many = recordings[: SUBJECTS // 2], recordings + again
    (short, little, _), (long, much, _) = (run_batch(common, each, 1) for each in (few, many))
    linear = short * len(many) / len(few)
    return [
        Row(f"One job, {len(few)} subjects", short),
        Row(f"One job, {len(many)} subjects", long, target=linear, note="each file serves twice"),
        MemoryRow(f"Peak memory of caller and worker, {len(few)} subjects", little, 1e9),
        MemoryRow(f"Peak memory of caller and worker, {len(many)} subjects", much, 1.1 * little),
    ]


def measure():
    with tempfile.TemporaryDirectory(prefix="meg-workbench-") as name:
        common = write_common(Path(name))
        recordings = [write_subject(number + 1, Path(name)) for number in range(SUBJECTS)]
        run_batch(common, recordings[:1], 1)  # Compiles the kernels.
        return [speed(common, recordings), *growth(common, recordings)]
