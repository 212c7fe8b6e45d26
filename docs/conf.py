"""Sphinx settings. Build with: sphinx-build docs docs/_build"""

import warnings

from sphinx_gallery.sorting import ExplicitOrder

from xwaveshrink import WaveshrinkWarning, __version__

project = "xwaveshrink"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
autodoc_typehints = "none"
myst_heading_anchors = 3

# The build is the examples' test: one that fails or warns stops it.
warnings.simplefilter("error", WaveshrinkWarning)
warnings.simplefilter("error", RuntimeWarning)
warnings.filterwarnings("ignore", "numpy.ndarray size changed")

REAL_DATA = [
    "heartbeat",
    "membrane",
    "glitches",
    "deep_field",
    "microscopy",
    "speckle",
    "sea_floor",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([*(f"{name}.py" for name in REAL_DATA), "*"]),
    "abort_on_example_error": True,
    "run_stale_examples": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}
