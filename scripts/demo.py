"""Open napari with the SMRE widget and a sample, in an environment that this script sets up."""

import argparse
import sys

from environment import VIEWER_LIBRARIES, has_display, install_system_packages, prepare, succeeds

LAUNCH = "from napari_smre.gui.launch import launch; launch((), sample=True)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--no-window",
        action="store_true",
        help="process the samples and write the results to smre-demo/, as with no display",
    )
    if not parser.parse_args().no_window and has_display():
        install_system_packages(VIEWER_LIBRARIES)
        command = [prepare("demo", ["gui"], optional=["formats"]), "-c", LAUNCH]
    else:
        command = [prepare("demo", []), "scripts/demo_job.py", "smre-demo"]
    sys.exit(0 if succeeds(command) else 1)


if __name__ == "__main__":
    main()
