"""The manual's code runs, its links lead somewhere, and its tables are complete."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from dataclasses import fields
from pathlib import Path

import pytest
from support import needs_ipopt_3_14

from presolve_tnlp import PresolveOptions, Report
from presolve_tnlp.plan.registry import LINEAR_RULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shown_outputs(page):
    """A block of text right after code is what that prints. It may leave lines out."""
    return re.findall(r"^```\n\n```text\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def steady_lines(text):
    """Without what depends on the machine or on Ipopt's version."""
    varying = r"[\d.]+ ms|KKT error \S+|\d+ iterations with \w+|(stages|linear solver): .*|violated by .*"
    return [re.sub(varying, "...", line) for line in text.splitlines() if line.strip() != "..."]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path):
    (tmp_path / "page.py").write_text(code := "\n".join(blocks(page, "python")))
    if "kkt_solver" in code:
        needs_ipopt_3_14()
    if "pyomo.contrib.solver" in code:
        pytest.importorskip("pyomo", minversion="6.11")
    lines = "".join(blocks(page, "sh")).splitlines()
    commands = [
        [sys.executable, "page.py"],
        *(shlex.split(line) for line in lines if line.startswith("presolve-")),
    ]
    path, printed = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]), ""
    environment = os.environ | {
        "PATH": path,
        "PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "examples"))),
    }
    for command in commands:
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    rest = iter(steady_lines(printed))
    for line in steady_lines("".join(shown_outputs(page))):
        assert line in rest, f"{line}\nis not, or not in this order, in\n{printed}"


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            file = page.parent / (target or page.name)
            assert file.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], anchor


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("options.md", [field.name for field in fields(PresolveOptions)]),
        ("diagnostics.md", [field.name for field in fields(Report)]),
        ("linear-rules.md", LINEAR_RULES),
    ],
)
def test_every_name_is_described(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
