"""The code in the docs runs. A block that starts with a file name in a comment is that file."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_page(page, folder, kinds):
    (folder / "tests").symlink_to(ROOT / "tests")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = ""
    for kind, code in blocks(page):
        if name := re.match(r"(?:#|!|//|/?\*) (\w+\.\w+)(?: \*/)?\n", code):
            (folder / name[1]).write_text(code)
        elif kind == "sh" and ("gfortran" not in code or shutil.which("gfortran")):
            subprocess.run(
                ["sh", "-ec", code], cwd=folder, env=os.environ | {"PATH": path}, check=True
            )
        elif kind in kinds:
            script += code
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples(page, tmp_path):
    run_page(page, tmp_path, ["python"])


@pytest.mark.secdec
def test_examples_with_pysecdec(tmp_path):
    run_page(ROOT / "docs/other-programs.md", tmp_path, ["python", "python secdec"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
