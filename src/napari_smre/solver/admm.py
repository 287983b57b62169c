"""The ADMM loop, for any device, in the symbols of "The algorithm" in docs/method.md.

It minimises the objective of `backends.problem.Model` with three splits: the residual r = y - Ax,
the differences z = Dx, and p = x. Each has a penalty ρ and stores one array v, the split variable
plus its scaled dual variable u. For z, u = (v_z - z) ρ_before / ρ. An iteration is

1. reweight   now and then, the regulariser's weight from x
2. update_r   v_r ← α (y - Ax) + (1 - α) r + u_r    r ← prox of `detail` and the tests at v_r
3. update_z   v_z ← α Dx + (1 - α) z + u_z          z ← prox of the regulariser at v_z
4. update_p   v_p ← α x + (1 - α) p + u_p           p ← prox of the floors at v_p
5. update_x   (ρ_r AᵀA + (ρ_z + damping AᵀA) DᵀD + ρ_p + ridge) x
                  = ρ_r Aᵀ(y - (2r - v_r)) + ρ_z Dᵀ(2z - v_z) + ρ_p (2p - v_p)

The oriented regulariser has up to six components, so it stores only the w_z that step 5 takes in
place of 2z - v_z. With u_z = (Dx - w_z) ρ_before / ρ, its step 3 is

              z ← prox at Dx + u_z                  w_z ← α z + (1 - α) Dx - u_z

A back end takes all five in one call, so that it can fuse them. `backends/reference.py` writes them
out in NumPy, and the CPU's and CUDA's kernels bear the same names.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from napari_smre.backends.problem import Penalties
from napari_smre.backends.protocol import Workspace
from napari_smre.backends.subset_layout import VIOLATED
from napari_smre.progress import Progress, Steps
from napari_smre.solver.schedule import Schedule
from napari_smre.solver.stopping import CHECK_EVERY, Monitor, Solution, StoppingRule
from napari_smre.solver.windows import share_near

_FIRST_STAGE = 0.8
"""The share of the progress bar for the stage before the tests."""
_PATIENCE = 20
"""Iterations in which the tests reach their ceiling where the model is wrong."""


def _admm(
    space: Workspace, schedule: Schedule, monitor: Monitor, before: Penalties | None = None
) -> Iterator[float]:
    """Iterate until `monitor` holds a solution for every frame. An earlier stage ended `before`."""
    while not monitor.finished:
        iteration = monitor.iteration
        step = schedule.step(iteration)
        space.iterate(
            step._replace(rho_before=before) if before and not iteration else step,
            reweight=iteration in schedule.reweightings,
            admit=monitor.rule.tests and iteration in schedule.screenings,
        )
        monitor.advance(space)
        yield monitor.fraction


def solve(
    space: Workspace,
    schedule: Schedule,
    rule: StoppingRule,
    sizes: np.ndarray,
    report: Callable[[float], Progress],
    few: Callable[[np.ndarray], object] | None = None,
) -> Steps[list[Solution | None]]:
    """Each frame's solution, with a `report` of the share that is done after every iteration.

    Where the tests wait, a frame that needs them must go on from where it stopped. If others have
    kept the batch running since, its solution is None, and it must be solved in another batch.
    A frame with so `few` failed places that the caller will see to them stops, and names them.
    """
    testing = schedule.testing if rule.tests else None
    first = Monitor(replace(rule, tests=False) if testing else rule, sizes)
    for fraction in _admm(space, schedule, first):
        yield report(fraction * (_FIRST_STAGE if testing else 1))
    solutions: list[Solution | None] = [first.solutions[frame] for frame in range(len(sizes))]
    if not testing:
        return solutions
    waiting = []
    for frame, solution in first.solutions.items():
        # A test that fails before the estimate has arrived says nothing about the model.
        if not solution.converged or solution.worst_ratio <= VIOLATED:
            continue
        if solution.iterations == rule.limit:
            solutions[frame] = replace(solution, converged=False)
        elif solution.iterations < first.iteration:
            solutions[frame] = None
        else:
            waiting.append(frame)
    left = rule.limit - first.iteration
    rule = replace(rule, earliest=CHECK_EVERY, limit=left, recorded=(), patience=_PATIENCE)
    second = Monitor(rule, sizes)
    second.solutions = {n: each for n, each in first.solutions.items() if n not in waiting}
    failed = {frame: np.zeros_like(first.solutions[frame].outcome.unexplained) for frame in waiting}
    for fraction in _admm(space, testing, second, schedule.step(first.iteration - 1).rho):
        if second.iteration - 1 in testing.screenings:
            for frame in failed.keys() - second.solutions.keys():
                failed[frame] |= space.multiplier_sum(frame) > 0
                if second.iteration == 1 and few and few(failed[frame]):
                    solutions[frame] = replace(first.solutions[frame], failed=failed.pop(frame))
                    second.solutions[frame] = first.solutions[frame]
        yield report(_FIRST_STAGE + (1 - _FIRST_STAGE) * fraction)
    for frame, places in failed.items():
        both = (first.solutions[frame], second.solutions[frame])
        solutions[frame] = _joined(*both, places, testing.reach)
    return solutions


def _joined(
    first: Solution, second: Solution, failed: np.ndarray, reach: tuple[int, ...] | None
) -> Solution:
    """One frame's solution from its stage without the tests and its stage with them."""
    history = first.history + [(first.iterations + n, a, b) for n, a, b in second.history]
    if (unexplained := second.outcome.unexplained).any():
        # Where the model is wrong, the tests have only drawn the estimate after its errors.
        outcome = first.outcome._replace(unexplained=unexplained)
        second = replace(second, outcome=outcome, worst_ratio=first.worst_ratio)
    elif reach:
        # More iterations sharpen the whole frame a little. One chance failure must not do that.
        share = share_near(failed, reach)
        for old, new in zip(first.outcome[:2], second.outcome[:2], strict=True):
            new += (1 - share) * (old - new)
    return replace(second, iterations=first.iterations + second.iterations, history=history)
