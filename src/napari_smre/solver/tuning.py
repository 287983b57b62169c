"""Every constant of the solver that was fitted. `scripts/fit_defaults.py` fits them again.

They were fitted on other seeds, photographs and halves of structures than the scoreboards use.
"""

from typing import NamedTuple


class Oriented(NamedTuple):
    """The regulariser "oriented-hessian"; docs/method.md has the formulas.

    Stored results rely on the first group. The others choose what a result stores, or its pace.
    """

    power: float = 0.639
    light: float = 3.55
    light_power: float = 0.775
    epsilon: float = 0.472
    window: float = 1.55
    isotropy: float = 0.003
    axial: float = 1.5
    """How much more a difference along z counts than its spacing says. Less is known of it."""
    hazy_floor: float = 0.25
    """The share of the soft floor under a widefield PSF, where even the darkest data hold haze."""

    detail: float = 13.6
    by_width: float = 0.611
    by_height: float = -0.0981
    by_thickness: float = -2.91
    psf_error: float = 0.0863
    by_narrowness: float = 1.81
    thinnest: float = 0.996
    """The apparent width over the PSF's that thin structures show."""

    rho_r: float = 0.24
    rho_z: float = 0.0517
    rho_p: float = 0.0112


class Norms(NamedTuple):
    """The usual `detail` of the other regularisers, under a PSF of σ 2."""

    tv: float = 10
    l2: float = 0.3
    hessian: float = 12.8
    by_width: float = 1.5
    by_contrast: float = -0.37
    thin: float = 1.3
    by_thickness: float = -3.5


NORMS = Norms()
PLANES = Oriented()
VOLUMES = Oriented(
    power=0.509,
    light=5.16,
    light_power=0.643,
    epsilon=0.0739,
    window=2.02,
    isotropy=0.00236,
    detail=14.9,
    by_width=0.265,
    by_height=-0.108,
    by_thickness=-2.33,
    psf_error=0,
    by_narrowness=0,
    rho_r=0.15,
    rho_z=0.04,
    rho_p=0.004,
)
"""A stack's optics are refined instead, and `psf_error` would only blunt its bright spots."""
