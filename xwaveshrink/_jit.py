"""The one way in which kernels are compiled: lazily, serial, without the GIL, cached on disk."""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.extending import intrinsic

from ._threads import someone_is_watching

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with sums in their written order, so that no result depends on a block's size."""
    return _compiled(function, {"contract"})


def reduction(function: Function) -> Function:
    """Compile with sums free to vectorise. Only for loops whose length no chunking changes."""
    return _compiled(function, {"contract", "reassoc"})


def _widen(_: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite has no name for this attribute of LLVM's, so its check of names is passed over.
        with suppress(TypeError):
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


prefer_wide_vectors: Any = intrinsic(_widen)
"""Called in a kernel with long loops of arithmetic, lets it use AVX-512 where there is that."""


def _compiled(function: Function, fastmath: set[str]) -> Function:
    # No kernel is passed to another as an argument, so none needs the wrapper for that.
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=fastmath, **options)(function)
    with suppress(RuntimeError):  # Numba found no folder that it may write to.
        # This is what cache=True does, which has no public way to survive a full disk.
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


class _ForgivingCache(caching.FunctionCache):
    """A cache that cannot be read or written only costs the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # A torn file fails to unpickle in many ways.
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            # The index is written first, and might name a file that holds older code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


class _Notice(event.Listener):
    """Explains the wait, once, when the first of our kernels is not found in the cache."""

    is_due = True

    def on_start(self, started: event.Event) -> None:
        if self.is_due and _is_ours(started):
            self.is_due = False
            if someone_is_watching():
                print("xwaveshrink is compiling its code for this first use.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


class _Pause(event.Listener):
    """Pauses the garbage collector while one of our kernels compiles, which saves a tenth."""

    _dispatcher: object = None

    def on_start(self, started: event.Event) -> None:
        if gc.isenabled() and _is_ours(started):
            self._dispatcher = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._dispatcher:
            self._dispatcher = None
            gc.enable()


def _is_ours(compiling: event.Event) -> bool:
    return str(compiling.data["dispatcher"].__module__).startswith(f"{__package__}.")


_notice = _Notice()
event.register("numba:compile", _Pause())
event.register("numba:compile", _notice)
