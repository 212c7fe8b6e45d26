"""The manual's code blocks and the examples, run as a reader would run them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import xwaveshrink as xws

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


def run(script, folder):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-W", "error::RuntimeWarning", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "WaveshrinkWarning" not in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path):
    lines = ["import shlex, subprocess, sys"]
    for language, code in BLOCK.findall(page.read_text()):
        assert language in ("python", "sh")
        if language == "python":
            lines.append(code)
            continue
        # The commands that build an environment, one of which runs these tests, are run by .ci/run.
        for command in (
            line for line in code.splitlines() if not line.startswith("python3 -m venv")
        ):
            assert command.startswith("xwaveshrink ")
            lines.append(
                f"subprocess.run([sys.executable, '-m', *shlex.split({command!r})], check=True)"
            )
    (tmp_path / "page.py").write_text("\n".join(lines))
    run("page.py", tmp_path)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_draw_the_manuals_pictures(example, tmp_path):
    run(example, tmp_path)
    assert (tmp_path / "output" / f"{example.stem}.png").stat().st_size > 10_000
    assert f"images/{example.stem}.png" in (ROOT / "docs" / "examples.md").read_text()


def test_the_reference_lists_the_whole_interface():
    text = (ROOT / "docs" / "api.md").read_text()
    assert not [name for name in xws.__all__ if f"`{name}`" not in text]
