"""The ADMM loop, for any device.

It minimises the objective of `backends.problem.Model` with three splits: the residual ε = y - Ax,
which is projected on the tests; the differences z = Dx, which are shrunk; and p = x, which is held
above the floor. The x-step is then one division in Fourier space.
"""

from collections.abc import Iterator

from napari_smre.backends.protocol import Workspace
from napari_smre.solver.schedule import Schedule
from napari_smre.solver.stopping import Monitor


def admm(space: Workspace, schedule: Schedule, monitor: Monitor) -> Iterator[None]:
    """Iterate until `monitor` holds a solution for every frame, yielding after each iteration."""
    while not monitor.finished:
        iteration = monitor.iteration
        space.iterate(
            schedule.step(iteration),
            reweight=iteration in schedule.reweightings,
            admit=monitor.rule.tests and iteration in schedule.screenings,
        )
        monitor.advance(space)
        yield
