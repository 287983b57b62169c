"""The paper's study of one image: the error against noise and PSF width, for both projections."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data

import napari_smre as smre
from benchmarks.report import IMAGES, write_table

PAPER = {"regularizer": "tv", "detail": 0, "nonnegative": False}
METHODS = {"Exact": PAPER, "Incomplete": PAPER | {"projection": "incomplete"}, "Default": {}}
BY_NOISE = [(4, noise) for noise in (1, 3, 10)]
BY_WIDTH = [(sigma, 3) for sigma in (1, 2, 4, 8)]


def reconstructions(truth, sigma, noise):
    image = ndimage.gaussian_filter(truth, sigma)
    image += np.random.default_rng(0).normal(0, noise, truth.shape)
    return {"Data": image} | {
        name: smre.deconvolve(image, psf=sigma, noise=noise, **options).image
        for name, options in METHODS.items()
    }


def main():
    truth = data.camera().astype(float)
    ratios, curves, rows = {}, {}, []
    for case in dict.fromkeys(BY_NOISE + BY_WIDTH):
        images = reconstructions(truth, *case)
        errors = {name: np.linalg.norm(image - truth) for name, image in images.items()}
        ratios[case] = {name: errors[name] / errors["Data"] for name in METHODS}
        curves[case] = {name: smre.frc(image, truth) for name, image in images.items()}
        apart = np.linalg.norm(images["Exact"] - images["Incomplete"]) / errors["Data"]
        periods = [half_period(curves[case][name]) for name in ("Data", "Exact", "Incomplete")]
        figures = [*ratios[case].values(), apart]
        rows.append([*case, *(f"{each:.2f}" for each in figures), " / ".join(periods)])
    header = ["PSF σ (px)", "Noise σ", *METHODS, "Exact − incomplete"]
    write_table(
        "paper_stills",
        [*header, "FRC ½ with the truth (px): data / exact / incomplete"],
        rows,
        "scikit-image's `camera`, 512², with Gaussian blur and noise. Errors and differences are "
        "L2 norms over the error of the data. Exact and incomplete are the paper's estimator (TV, "
        "`detail=0`, confidence 0.9); default is `deconvolve` given only PSF and noise.",
    )
    _figure(ratios, curves[BY_NOISE[0]]).savefig(IMAGES / "paper_stills.png")


def half_period(curve):
    """The period at which the correlation first falls below one half."""
    below = np.flatnonzero(curve.smoothed < 0.5)
    return f"{1 / curve.frequency[below[0]]:.1f}" if below.size else "no crossing"


def _figure(ratios, curves):
    figure = Figure(figsize=(11, 3.4), dpi=90, layout="constrained")
    by_noise, by_width, by_frequency = figure.subplots(1, 3)
    for axes, cases, varied, label in (
        (by_noise, BY_NOISE, 1, "Noise σ, at PSF σ 4 px"),
        (by_width, BY_WIDTH, 0, "PSF σ (px), at noise σ 3"),
    ):
        for name in METHODS:
            axes.plot([c[varied] for c in cases], [ratios[c][name] for c in cases], "o-")
        axes.set(xlabel=label, ylabel="Error over the data's error")
    for name in [*METHODS, "Data"]:
        by_frequency.plot(curves[name].frequency, curves[name].smoothed, label=name)
    by_frequency.set(xlabel="Frequency (1/px), at PSF σ 4, noise 1", ylabel="FRC with the truth")
    by_frequency.legend()
    return figure
