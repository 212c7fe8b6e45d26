"""Run the code on the manual's pages, and put what it prints and draws back into the manual.

    python docs/redraw.py                       # every page
    python docs/redraw.py docs/start.md ...     # these pages

A page's `python` and `sh` blocks run in order as one script, and a `text` block shows what the code
since the last one printed. A picture in `images/` is the file of that name that the page writes, or
else the figure of the example of that name. `tests/test_manual.py` runs the pages in the same way.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/recipes/*.md")),
]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# No extra installs these, so the pages that import them are run only where they are present.
OTHER_LIBRARIES = ("mne", "spikeinterface")
END_OF_OUTPUT = "\f"


def missing_libraries(text):
    return [name for name in OTHER_LIBRARIES if f"import {name}" in text and not find_spec(name)]


def pictures(text):
    return re.findall(r"images/(\w+)\.png", text)


def example(name):
    return ROOT / "examples" / f"{name}.py"


def script_of(text):
    lines = ["import shlex, subprocess, sys"]
    for language, code in BLOCK.findall(text):
        if language == "python":
            lines.append(code)
        elif language == "text":
            lines.append(f"print(end={END_OF_OUTPUT!r})")
        elif language == "sh":
            for command in code.splitlines():
                # Those that build an environment, one of which runs the tests, are run by .ci/run.
                if not command.startswith("python3 -m venv"):
                    assert command.startswith("xwaveshrink "), command
                    words = f"[sys.executable, '-m', *shlex.split({command!r})]"
                    lines.append(f"subprocess.run({words}, check=True, stdout=sys.stderr)")
        else:
            raise ValueError(f"a block of {language} cannot be run")
    return "\n".join(lines)


def run(script, folder):
    """What the script printed for each `text` block. It must neither fail nor warn."""
    (folder / "page.py").write_text(script, encoding="utf-8")
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "page.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": path, "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "WaveshrinkWarning" not in done.stderr, done.stderr
    return done.stdout.split(END_OF_OUTPUT)[:-1]


def redraw(page, folder):
    text = page.read_text(encoding="utf-8")
    if missing := missing_libraries(text):
        print(f"{page.name} is left as it is, because it needs {missing[0]}")
        return
    if not BLOCK.search(text):
        return
    script = script_of(text)
    for name in pictures(text):
        if example(name).exists():
            script += (
                f"\nimport runpy, matplotlib.pyplot as plt\nrunpy.run_path({str(example(name))!r})"
                f"\nplt.savefig('{name}.png', dpi=90)"
            )
    outputs = iter(run(script, folder))

    def refreshed(block):
        if block[1] != "text":
            return block[0]
        lines = (textwrap.fill(line, 88) for line in next(outputs).splitlines())
        return "\n".join(["```text", *lines, "```"])

    page.write_text(BLOCK.sub(refreshed, text), encoding="utf-8")
    for name in pictures(text):
        shutil.copy(folder / f"{name}.png", IMAGES)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        with TemporaryDirectory() as folder:
            redraw(page, Path(folder))
