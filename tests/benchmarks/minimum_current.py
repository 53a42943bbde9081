"""The minimum current estimate of a whole simulated response, against HiGHS at each sample."""

import numpy as np

from tests.benchmarks.harness import Row, timed
from tests.support.minimum_current import Paper, ball_forward, highs, problem_of
from tests.support.sources import TIMES, average, bumps
from workbench.core.imaging.mce.estimate import minimum_current


def measure():
    evoked, problem = average(bumps(80, 105, 130), 0.3, brain=0.5), problem_of(ball_forward())
    seconds, ours = timed(lambda: minimum_current(problem, evoked).read(0, len(TIMES)))
    paper = Paper(problem)
    programmes = [paper.programme(field)[:2] for field in evoked.data.T]

    def peer(presolve, part):
        return [highs(*each, paper.weights, presolve=presolve).fun for each in part]

    presolve = min((True, False), key=lambda on: timed(lambda: peer(on, programmes[::25]), 1)[0])
    peer_seconds, theirs = timed(lambda: peer(presolve, programmes), repeats=1)
    gap = np.abs(paper.weights @ ours * 1e9 / theirs - 1).max()
    note = (
        f"SciPy's HiGHS on ready-made programmes, presolve={presolve}; ours includes the SVD and "
        f"the orientations; objectives differ by at most {gap:.0e}"
    )
    what = f"MCE, {len(TIMES)} samples, {len(problem.sources)} sources"
    return [Row(what, seconds, peer_seconds, 10, note)]
