"""The ADMM loop, for any device.

It minimises the objective of `backends.problem.Model` with three splits: the residual ε = y - Ax,
which is projected on the tests; the differences z = Dx, which are shrunk; and p = x, which is held
above the floor. The x-step is then one division in Fourier space.
"""

from collections.abc import Iterator

from napari_smre.backends.protocol import Workspace
from napari_smre.solver.schedule import Schedule
from napari_smre.solver.stopping import Monitor


def admm(space: Workspace, schedule: Schedule, monitor: Monitor, *, tests: bool) -> Iterator[None]:
    """Iterate until `monitor` holds a solution for every frame, yielding after each iteration."""
    while not monitor.finished:
        iteration = monitor.iteration
        step = schedule.step(iteration)
        if iteration in schedule.reweightings:
            space.reweight()
        space.propose_residual(step)
        if tests and iteration in schedule.screenings:
            space.admit(step)
        space.project_residual(step)
        space.shrink(step)
        space.solve(step)
        monitor.advance(space)
        yield
