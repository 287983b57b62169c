"""Time and memory beside the peers, in one run. Use a quiet machine; it takes about ten minutes."""

import multiprocessing
import subprocess
import sys
import timeit
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, ndimage

import napari_smre as smre
from benchmarks import sofi_speed, speed_processes, speed_projections
from benchmarks.report import IMAGES, hardware, write_table
from benchmarks.scenes import GAIN, OFFSET, SCENES, expose, record
from benchmarks.speed_rival import KERNEL, PAPER, in_turns, movie, scikit, tight
from napari_smre.imaging.psf.building import make_psf
from napari_smre.threads import thread_limit

LUCY = "scikit-image `richardson_lucy`, 50 iterations"
REDLIONFISH = Path(__file__).resolve().parents[1] / ".venv-redlionfish"


def best(work, repeat=3):
    return min(timeit.repeat(work, number=1, repeat=repeat))


def field(side):
    """Filaments in cells with fresh noise throughout; past 1024² the scene repeats."""
    shot = expose(SCENES["filaments in cells"], 1, (min(side, 1024),) * 2, 2.0, 500)
    truth = np.pad(shot.truth, (0, side - len(shot.truth)), mode="symmetric")
    return record(np.random.default_rng(side), ndimage.gaussian_filter(truth - OFFSET, 2) / GAIN)


def iteration():
    image = field(1024)
    runs = [speed_projections.iteration_and_ffts(image, KERNEL) for _ in range(5)]
    whole, ours, scipys = np.median(runs, axis=0)
    return [
        ("One iteration, 1024²", "its own FFTs", whole, ours),
        ("Those FFTs", "SciPy's, on as many threads", ours, scipys),
    ]


def sofi_before():
    blinking = sofi_speed.movie(1000, 256)
    ours = best(lambda: smre.sofi(blinking, deconvolve="before", psf=1.5), 1)
    frames = blinking[::50].astype(np.float32)
    baseline = 50 * best(lambda: [scikit(frame) for frame in frames], 1)
    return [("SMRE before SOFI, 1000 × 256²", f"{LUCY} a frame †", ours, baseline)]


def volume():
    if not REDLIONFISH.exists():
        # Without its dependencies, which only its GPU path needs.
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", REDLIONFISH, "RedLionfish==0.10"], check=True)
    sys.path.append(str(REDLIONFISH))
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    sigma = (3.0, 1.5, 1.5)
    stack = expose(SCENES["filaments"], 2, (64, 256, 256), sigma, 500).image
    kernel = make_psf(sigma, stack.shape).kernel
    ours = best(lambda: smre.deconvolve(stack, sigma), 1)
    peer = best(lambda: doRLDeconvolutionFromNpArrays(stack, kernel, niter=50, method="cpu"), 1)
    return [("Default, 64 × 256 × 256", "RedLionfish on the CPU, 50 iterations", ours, peer)]


def threads():
    stack = sofi_speed.movie(64, 256)
    rows = []
    for name, data, sigma in (("one 1024² image", field(1024), 2.0), ("64 × 256²", stack, 1.5)):
        # In turns, so that both meet the same load on the host.
        runs = [[_seconds(data, sigma, count) for count in (2, 1)] for _ in range(5)]
        rows.append((f"Two threads, {name}", "one thread", *np.median(runs, axis=0)))
    # Two jobs that share nothing show what this machine's second core is worth.
    job = (field(1024), 2.0, 1)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        runs = [(max(pool.starmap(_seconds, [job] * 2, 1)), _seconds(*job)) for _ in range(6)]
    pair, alone = np.median(runs[1:], axis=0)
    return [*rows, ("Control: two processes, for each 1024² image", "one process", pair / 2, alone)]


def _seconds(data, sigma, threads):
    with thread_limit(threads):
        return best(lambda: smre.deconvolve(data, sigma), 1)


def draw_sizes():
    sides, figure = (128, 256, 512, 1024, 2048), Figure(figsize=(6, 4), layout="constrained")
    axes, images = figure.subplots(), [field(side) for side in sides]
    methods = {
        "Paper's estimator, exact": lambda y: smre.deconvolve(y, 2, **PAPER),
        "Paper's estimator, incomplete": lambda y: smre.deconvolve(
            y, 2, projection="incomplete", **PAPER
        ),
        "Default": lambda y: smre.deconvolve(y, 2),
        "Tight Richardson-Lucy, 50 iterations": tight,
        "scikit-image's, 50 iterations": scikit,
    }
    for name, method in methods.items():
        method(images[0])
        axes.loglog(sides, [best(lambda y=y, m=method: m(y), 1) for y in images], "o-", label=name)
    axes.set(xlabel="Image edge, pixels", ylabel="Seconds")
    axes.set_xticks(sides, map(str, sides))
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig(IMAGES / "speed.png", dpi=110)


def growth():
    """The default's time over that of SciPy's forward and inverse FFT of the same data."""
    planes = ((f"{side}²", field(side)) for side in (512, 1024, 2048, 4096, 8192))
    movies = ((f"{count} frames of 256²", movie(count, 256)) for count in (25, 100, 400))
    rows = []
    for name, data in chain(planes, movies):
        works = (
            lambda y=data: smre.deconvolve(y, 2),
            lambda y=data: fft.irfft2(fft.rfft2(y, workers=2), workers=2),
        )
        ours, transforms = in_turns(works, 5 if data.size < 1 << 23 else 3)
        figures = (f"{ours:.3g}", f"{1e6 * ours / data.size:.2f}", f"{ours / transforms:.0f}")
        rows.append([name, *figures])
    header = ["Data", "Seconds", "Seconds a million pixels", "÷ SciPy's FFT and its inverse"]
    write_table("growth", header, rows, f"`python -m benchmarks.speed` on {hardware()}.")


def main():
    parts = (iteration, speed_projections.rows, sofi_before, sofi_speed.rows)
    rows = []
    for part in (*parts, volume, threads):
        for work, beside, ours, theirs in part():
            ratio = f"{ours / theirs:.2f}" if ours > theirs / 10 else f"1/{theirs / ours:.0f}"
            rows.append([work, beside, f"{ours:.3g}", f"{theirs:.3g}", f"**{ratio}**"])
            print(*rows[-1], sep=" | ", flush=True)
    note = f"† Extrapolated from a part. `python -m benchmarks.speed` on {hardware()}."
    write_table("speed", ["Work", "Beside", "Ours, s", "Beside, s", "Ratio"], rows, note)
    write_table("start-and-memory", ["Measured in a new process", ""], speed_processes.rows(field))
    draw_sizes()
    growth()


if __name__ == "__main__":
    main()
