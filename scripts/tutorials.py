"""Run the tutorials' code, which draws their pictures: `python -m scripts.tutorials`."""

import contextlib
import re

from scripts.environment import ROOT

TUTORIALS = ROOT / "docs" / "tutorials"


def run_examples(page, folder):
    """Run a page's Python blocks in turn, in `folder`, and return their variables."""
    variables = {}
    with contextlib.chdir(folder):
        for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
            exec(compile(block, page.name, "exec"), variables)
    return variables


if __name__ == "__main__":
    for tutorial in sorted(TUTORIALS.glob("*.md")):
        run_examples(tutorial, ROOT / "docs" / "images")
