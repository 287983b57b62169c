"""The built manual describes everything that is public."""

import re
import subprocess
import sys

import pytest

import napari_smre
from napari_smre.cli.parser import build_parser
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.jobs.sofi_settings import SofiSettings
from scripts.environment import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", site], cwd=ROOT, check=True)
    return lambda name: (site / "reference" / f"{name}.html").read_text("utf-8")


def test_every_public_name_has_a_heading(page):
    assert set(re.findall(r"<h3[^>]*><code>(\w+)", page("python"))) >= set(napari_smre.__all__)


def test_every_setting_has_a_row(page):
    rows = re.findall(r"<tr>\s*<td><code>(\w+)", page("settings"))
    assert set(rows) >= {*DeconvolveSettings.options(), *SofiSettings.options()}


@pytest.mark.parametrize("command", ["deconvolve", "sofi", "frc", "run"])
def test_every_flag_in_the_help_is_listed(command, page, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    section = page("commands").partition(f'<h2 id="smre-{command}"')[2].partition("<h2")[0]
    flags = set(re.findall(r"--[\w-]+", usage))
    assert flags
    assert flags <= set(re.findall(r"--[\w-]+", section))
