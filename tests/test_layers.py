import ast
import subprocess
import sys
from pathlib import Path

import xwaveshrink as xws

PACKAGE = Path(xws.__file__).parent
# From the bottom up, with the libraries that each is the first to know.
LAYERS = [
    ({"_checks", "_threads", "_version", "_warnings"}, set()),
    ({"_jit"}, {"numpy", "scipy", "numba", "pywt"}),
    ({"_arithmetic", "_wavelets"}, set()),
    ({"_summaries", "_tables", "_gaps"}, set()),
    ({"_methods", "_noise"}, set()),
    ({"_engine", "_continuous", "extending", "sequence"}, {"dask", "psutil", "tqdm"}),
    ({"_across", "_patches"}, set()),
    ({"_planning"}, set()),
    ({"_labelled", "datasets"}, {"xarray", "pandas"}),
    ({"_store"}, {"zarr", "fsspec", "cloudpickle", "distributed"}),
    ({"_plots"}, {"matplotlib"}),
    ({"_files"}, set()),
    ({"_api"}, set()),
    ({"_cli"}, set()),
    ({"__init__", "__main__"}, set()),
]


def imports(path):
    """The package's top-level parts and the libraries that a module imports."""
    home = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = home[: len(home) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield [*base, *filter(None, (node.module or "").split(".")), alias.name][0]


def test_imports_point_down():
    modules = list(PACKAGE.rglob("*.py"))
    assert len(modules) > 40
    for path in modules:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        (rank,) = [rank for rank, (parts, _) in enumerate(LAYERS) if part in parts]
        allowed = {part, *sys.stdlib_module_names, *LAYERS[rank][1]}
        allowed = allowed.union(*(parts | libraries for parts, libraries in LAYERS[:rank]))
        if rank == 0:
            allowed.add("dask")
        assert set(imports(path)) <= allowed, path


def test_importing_compiles_nothing_and_needs_no_extra():
    script = """
import gc, sys, numba, xwaveshrink
kernels = [o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher)]
assert len(kernels) > 20 and not any(kernel.signatures for kernel in kernels)
assert not {"matplotlib", "distributed", "netCDF4"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
