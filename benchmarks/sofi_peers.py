"""Run pysofi and frc, in an environment of their own because frc needs an older NumPy."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv-peers"
PACKAGES = ["pysofi==0.1.1a0", "frc==0.1.1", "tifffile"]

PYSOFI = """
import sys, time
import numpy as np
from pysofi import reconstruction
start = time.perf_counter()
moments = reconstruction.calc_moments(".", "input.tif", int(sys.argv[1]))
cumulants = reconstruction.calc_cumulants_from_moments(moments)
np.savez("output", seconds=time.perf_counter() - start, cumulants=list(cumulants.values()))
"""

FRC = """
import frc, tifffile
import numpy as np
a, b = (frc.util.apply_tukey(each - each.mean()) for each in tifffile.imread("input.tif"))
curve = frc.two_frc(a, b)
resolution = frc.frc_res(np.arange(len(curve)) / len(a), curve, len(a))[0]
np.savez("output", curve=curve, resolution=resolution)
"""


@cache
def _python():
    python = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return python


def _run(script, stack, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "input.tif"), stack, photometric="minisblack")
        command = [_python(), "-c", script, *map(str, arguments)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with np.load(Path(folder, "output.npz")) as output:
            return dict(output)


def pysofi_cumulants(movie, order):
    """pysofi's zero-lag cumulants as `{order: image}`, and the seconds it took from a TIFF."""
    output = _run(PYSOFI, movie, order)
    return dict(enumerate(output["cumulants"], start=1)), float(output["seconds"])


def peer_frc(a, b):
    """The frc package's curve for two square images, and its resolution at 1/7 in pixels."""
    output = _run(FRC, np.stack([a, b]).astype(float))
    return output["curve"], float(output["resolution"])
