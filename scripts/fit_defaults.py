"""Fit the constants of `solver/tuning.py` again.

    python -m scripts.fit_defaults [GROUP[:NAME,...] ...]

Each group minimises the mean square of our error over a rival's, by damped Gauss-Newton steps
on the results themselves. No scene here is one that a scoreboard reports on, and none is real.
"""

import sys
from functools import partial
from itertools import product

import numpy as np

import napari_smre as smre
from benchmarks.baselines import richardson_lucy, thirtieth_and_best
from benchmarks.lines import expose_line
from benchmarks.realistic import CONDITIONS, STRUCTURES, expose_structure
from benchmarks.scenes import OFFSET, SCENES, expose, photograph
from benchmarks.volumes import SAMPLES, Microscope, expose_stack
from benchmarks.z_stacks import best_rival
from napari_smre.solver import tuning

MICROSCOPES = (
    Microscope("widefield", 1.4, 1.515, 0.52, 0.1, 0.25),
    Microscope("confocal", 1.4, 1.515, 0.52, 0.07, 0.18),
    Microscope("widefield", 1.0, 1.33, 0.52, 0.16, 0.45),
    Microscope("confocal", 1.2, 1.33, 0.6, 0.1, 0.3),
)
ROUNDS = 4
STEP = 0.2
"""For the slopes, in the logarithm of a constant."""
FINE = {"power": 0.25, "light_power": 0.5, "thinnest": 0.15}
"""Constants that take only this share of a step."""


def misfit(image, psf, truth, rival, **options):
    """Our error as a vector, in units of the rival's."""
    ours = smre.deconvolve(image, psf, **options).image
    return (ours - truth).ravel() / np.linalg.norm(rival - truth)


def against_best(shot, psf, **options):
    iterates = richardson_lucy(shot.image, psf, shot.background, OFFSET, 200)
    best = thirtieth_and_best(iterates, shot.error)[1]
    return partial(misfit, shot.image, psf, shot.truth, best, **options)


def gaussian_scenes():
    scenes = SCENES | {"photograph": partial(photograph, names=("moon", "brick", "astronaut"))}
    for row, scene in enumerate(scenes.values()):
        for column, sigma in enumerate((1.3, 2.0, 4.0)):
            peak = (100, 450, 2000)[(row + column) % 3]
            yield expose(scene, 800 + 3 * row + column, (112, 112), sigma, peak)


def ripple(line, rival):
    return (line.profile(smre.deconvolve(line.image, line.sigma).image) - 1) / rival


def planes():
    yield from (against_best(shot, shot.sigma) for shot in gaussian_scenes())
    for seed, (name, condition) in enumerate(product(STRUCTURES, CONDITIONS), 700):
        yield against_best(*expose_structure(name, seed, condition, fitting=True))
    for seed, (sigma, angle) in enumerate(product((1.4, 2.2), (0, 15, 38)), 900):
        line = expose_line(seed, sigma, angle)
        *_, rival = richardson_lucy(line.image, sigma, line.background, OFFSET, 30)
        yield partial(ripple, line, np.linalg.norm(line.profile(rival) - 1))


def volumes():
    for (row, sample), (column, microscope) in product(*map(enumerate, (SAMPLES, MICROSCOPES))):
        seed, peak = 501 + 4 * row + column, (100, 400, 1500, 5000)[(row + column) % 4]
        shot, kernel = expose_stack(SAMPLES[sample], seed, (24, 64, 64), microscope.kernel, peak)
        yield partial(misfit, shot.image, kernel, shot.truth, best_rival(shot, kernel))


def norms():
    for shot, name in product(gaussian_scenes(), ("hessian", "tv", "l2")):
        yield against_best(shot, shot.sigma, regularizer=name)


GROUPS = {"PLANES": planes, "VOLUMES": volumes, "NORMS": norms}
# The stacks here have exact PSFs, and with less `axial` real ones collapse along z. The fit would
# raise their penalties, which stops most stacks at a good moment, and bright spots far too soon.
HELD = {
    "PLANES": {"axial", "hazy_floor"},
    "VOLUMES": {"axial", "psf_error", "by_narrowness", "thinnest", "rho_r", "rho_z", "rho_p"},
}


def moved(constants, steps):
    """Exponents move by a step, and the other constants by a factor."""
    new = {}
    for name, step in steps.items():
        value, step = getattr(constants, name), step * FINE.get(name, 1)
        added = name.startswith("by_") and name != "by_narrowness"
        new[name] = float(f"{value + step if added else value * np.exp(step):.3g}")
    return constants._replace(**new)


def fit(group, cases, names):
    def errors(constants):
        setattr(tuning, group, constants)
        return [case() for case in cases]

    def loss(found):
        return float(np.sqrt(np.mean([each @ each for each in found])))

    best = getattr(tuning, group)
    found = errors(best)
    for _ in range(ROUNDS):
        print(f"{loss(found):.4f}", best, flush=True)
        trials = [errors(moved(best, {name: STEP})) for name in names]
        slopes = [(np.array(own) - now) / STEP for now, *own in zip(found, *trials, strict=True)]
        normal = sum(each @ each.T for each in slopes) / len(cases)
        gradient = sum(each @ now for each, now in zip(slopes, found, strict=True)) / len(cases)
        for damping in (0.002, 0.02, 0.2):
            steps = np.linalg.solve(normal + damping * np.eye(len(names)), -gradient).clip(-1, 1)
            trial = moved(best, dict(zip(names, steps, strict=True)))
            if loss(tried := errors(trial)) < 0.998 * loss(found):  # the minimum is flat
                best, found = trial, tried
                break
        else:
            break
    setattr(tuning, group, best)
    print(f"{loss(found):.4f} {group} = {best}", flush=True)


def main():
    for group, _, chosen in (each.partition(":") for each in sys.argv[1:] or GROUPS):
        names = [name for name in getattr(tuning, group)._fields if name not in HELD.get(group, ())]
        names = chosen.split(",") if chosen else names
        fit(group, list(GROUPS[group]()), names)


if __name__ == "__main__":
    main()
