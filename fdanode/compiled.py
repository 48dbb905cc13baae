"""The one way in which this package compiles its inner loops."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from llvmlite.binding import Linkage
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_REORDERING = {"reassoc", "contract", "nsz", "arcp"}
_REPORT_EVERY_S = 4.0

log = logging.getLogger(__name__)


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, exact: bool = ..., borrows: bool = ...) -> Callable[[Function], Function]: ...
def kernel(function: Function | None = None, *, exact: bool = False, borrows: bool = False) -> Any:
    """Compile `function` on its first call, and keep the result on disk if there is room.

    A loop that writes an array has a scalar and a vector form, and the arrays' addresses choose
    between them. With `exact`, no arithmetic is reordered, so both round alike and a result repeats
    bit for bit.

    A kernel that `borrows` makes and returns no array, and so counts no references to those that it
    is given. Each count is an atomic step, which stalls an inner loop and any core that shares it.
    """
    if function is None:
        return partial(kernel, exact=exact, borrows=borrows)
    fastmath = False if exact else _REORDERING
    compiled = numba.njit(
        nogil=True,
        fastmath=fastmath,
        error_model="numpy",
        no_cfunc_wrapper=True,
        _nrt=not borrows,
        pipeline_class=_Compiler,
    )(function)
    # With no writable folder, each process compiles for itself.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    _progress.declared.add(function)
    return compiled


@dataclass
class _Compiling:
    """Tells the user that a first run is compiling, and how far it has come."""

    declared: set[Any] = field(default_factory=set)
    done: set[Any] = field(default_factory=set)
    due: float = 0.0

    def note(self, function: Any) -> None:
        self.done.add(function)
        if (now := time.monotonic()) >= self.due:
            self.due = now + _REPORT_EVERY_S
            log.warning(
                "compiling, which only a first run waits for: %d of at most %d kernels done",
                len(self.done),
                len(self.declared),
            )


_progress = _Compiling()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Machine code that runs its own copies of the kernels that it calls.

    Each copy is optimised anew, and may round otherwise. numba would run whichever a process met
    first, so results would differ between a process that compiles and one that loads.
    """

    def _finalize_final_module(self) -> None:
        functions = self._final_module.functions
        self._copies = [each.name for each in functions if each.linkage == Linkage.linkonce_odr]
        self._link(self._final_module, Linkage.internal)
        super()._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        return self._link(super()._get_module_for_linking(), Linkage.linkonce_odr)

    def _link(self, module: Any, linkage: Any) -> Any:
        for name in self._copies:
            module.get_function(name).linkage = linkage
        return module


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own cache looks only at a kernel's file, and fails with the disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        inputs = sorted({_digest(__file__), *_inputs(self._py_func, set())})
        return *super()._index_key(signature, codegen), *inputs

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        _progress.note(self._py_func)
        try:
            super().save_overload(signature, result)
        except OSError:
            # The index is written first, and may now name a file of older code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def _inputs(function: Any, seen: set[Any]) -> Iterator[str]:
    """Yield a stamp of each file and constant that is compiled into `function`."""
    seen.add(function)
    yield _digest(function.__code__.co_filename)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        inner = getattr(value, "__wrapped__", None)
        if isinstance(value, int | float):
            yield f"{name} = {value}"
        elif hasattr(inner, "__code__") and inner not in seen:
            yield from _inputs(inner, seen)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
