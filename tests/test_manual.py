"""The manual's code, run as a reader would run it. Building the manual runs the examples."""

import re

import pytest

import xwaveshrink as xws
from docs import redraw

NUMBER = re.compile(r"\d+(?:\.\d+)?")
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in redraw.PAGES}
STALE = "the page shows other output; run docs/redraw.py on it"


@pytest.mark.parametrize("page", [name for name in TEXTS if redraw.BLOCK.search(TEXTS[name])])
def test_a_page_prints_and_draws_what_it_shows(page, tmp_path):
    text = TEXTS[page]
    if missing := redraw.missing_libraries(text):
        pytest.skip(f"{missing[0]} is not installed")
    outputs = redraw.run(redraw.script_of(text), tmp_path)

    blocks = [code for language, code in redraw.BLOCK.findall(text) if language == "text"]
    for shown, printed in zip(blocks, outputs, strict=True):
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), STALE
        expected, found = ([*map(float, NUMBER.findall(each))] for each in (shown, printed))
        assert found == pytest.approx(expected, rel=0.15), STALE
    for name in redraw.pictures(text):
        if not redraw.example(name).exists():
            assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_pictures_are_those_that_the_pages_show():
    shown = {name for text in TEXTS.values() for name in redraw.pictures(text)}
    assert {path.stem for path in redraw.IMAGES.glob("*.png")} == shown


def test_the_reference_starts_with_denoise_and_lists_the_whole_interface():
    listed = re.findall(r"^\.\. auto\w+:: xwaveshrink\.(\w+)", TEXTS["api.md"], re.MULTILINE)
    assert listed[0] == "denoise"
    assert sorted(listed) == sorted(xws.__all__)
