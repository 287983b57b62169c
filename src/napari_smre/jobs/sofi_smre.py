"""SMRE before and after SOFI."""

from typing import Any

from napari_smre.errors import InputError

FrameSolver = Any


def frame_solver_steps(*arguments: Any) -> Any:
    raise InputError("SMRE with SOFI needs the solver, which is not installed. Leave it out.")


deconvolve_cumulants = frame_solver_steps
