"""Loading a lab's module, and calling into it so that no fault of its own goes further.

Each call runs on a thread of its own, which lets a call that hangs be found and left behind. Code
that never releases the interpreter defeats that, so the live node keeps it in a process apart.
"""

import ctypes
import hashlib
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any, Literal, TypeVar

from ..config.planner import PlannerSettings
from ..errors import PlugInError

Result = TypeVar("Result")
Role = Literal["designer", "policy"]

# Importing a learning library can take far longer than any later call.
_LOADING_S = 60.0
_LONGEST_CAUSE = 300


def source_file(name: str, folder: str | None) -> Path | None:
    """Return the file of `module:name`, beside the configuration or installed. It runs no code."""
    search: list[str] | None = [*filter(None, [folder]), *sys.path]
    for part in name.partition(":")[0].split("."):
        spec = PathFinder.find_spec(part, search) if search else None
        if spec is None:
            return None
        search = list(spec.submodule_search_locations or ())
    return Path(spec.origin) if spec and spec.origin else None


class Foreign:
    """The function or class that `planner.designer` or `planner.policy` names."""

    def __init__(self, settings: PlannerSettings, role: Role) -> None:
        self._settings, self._role = settings, role
        self._name: str = getattr(settings, role)
        self._hang: PlugInError | None = None
        invalidate_caches()
        self._file = source_file(self._name, settings.plugin_directory)
        self._place = str(self._file or self._name)
        self.target: Any = self.call(self._load, loading=True)
        self._file = self._file or _file_of(self.target)
        self.locate(self.target)

    def __reduce__(self) -> tuple[object, ...]:
        return Foreign, (self._settings, self._role), {"_hang": self._hang}

    def locate(self, function: object) -> None:
        """Blame this function's first line for faults that have no line of their own."""
        if code := getattr(function, "__code__", None):
            self._place = f"{code.co_filename} line {code.co_firstlineno}"

    def fault(self, cause: str, place: str | None = None, *, hung: bool = False) -> PlugInError:
        text = f"{place or self._place}: the {self._role} {self._name} {cause[:_LONGEST_CAUSE]}"
        return PlugInError(text, hung=hung)

    def call(
        self, work: Callable[[], Result], *passed: type[Exception], loading: bool = False
    ) -> Result:
        """Return what `work` gives. Any error but those `passed` on becomes a `PlugInError`."""
        if self._hang:
            raise self._hang.with_traceback(None)
        results: list[Result] = []
        errors: list[BaseException] = []

        def run() -> None:
            try:
                results.append(work())
            except BaseException as error:  # sys.exit() in a plug-in must not pass for success.
                errors.append(error)

        patience_s = max(self._settings.plugin_timeout_s, _LOADING_S * loading)
        thread = threading.Thread(target=run, name=self._name, daemon=True)
        # Its prints must not land in a command's JSON.
        with redirect_stdout(sys.stderr):
            thread.start()
            thread.join(patience_s)
        if thread.is_alive():
            self._hang = self._abandon(thread, patience_s)
            raise self._hang
        if not errors:
            return results[0]
        if isinstance(error := errors[0], (PlugInError, *passed)):
            raise error
        place = self._line(traceback.extract_tb(error.__traceback__))
        if isinstance(error, SyntaxError) and error.filename:
            place = f"{error.filename} line {error.lineno}"
        raise self.fault(f"raised {type(error).__name__}: {error}", place) from error

    def _abandon(self, thread: threading.Thread, patience_s: float) -> PlugInError:
        frame = sys._current_frames().get(thread.ident or 0)
        place = self._line(traceback.extract_stack(frame)) if frame else None
        # A loop that is left to spin would take half of the interpreter's time from then on.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
        )
        cause = f"gave no answer in {patience_s:g} s. If it is slow, raise planner.plugin_timeout_s"
        return self.fault(cause, place, hung=True)

    def _line(self, frames: traceback.StackSummary) -> str | None:
        """Return the innermost line in the lab's own folder, and not one of a library it called."""
        folder = self._file.parent if self._file else None
        own = [frame for frame in frames if Path(frame.filename).parent == folder]
        return f"{own[-1].filename} line {own[-1].lineno}" if own else None

    def _load(self) -> object:
        path, _, name = self._name.partition(":")
        folder, top = self._settings.plugin_directory, path.partition(".")[0]
        beside = folder and self._file and PathFinder.find_spec(top, [folder])
        if folder and self._file and beside and self._file.is_relative_to(folder):
            path = f"{_package_for(folder, self._file)}.{path}"
        try:
            module = import_module(path)
        except ModuleNotFoundError as error:
            if not f"{path}.".startswith(f"{error.name}."):
                raise
            where = f"in {folder} or installed" if folder else "installed"
            raise self.fault(f"is in no module {where}", f"planner.{self._role}") from None
        if not callable(target := getattr(module, name, None)):
            raise self.fault(f"is missing: the module has no function or class {name}")
        return target


def _package_for(folder: str, file: Path) -> str:
    """Make `folder` a package whose name changes with the file.

    So a lab's `random.py` hides no other, two labs' `mine.py` stay apart, and an edit takes effect.
    """
    stamp = hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:16]
    spec = ModuleSpec(f"_fdanode_plugin_{stamp}", None, is_package=True)
    spec.submodule_search_locations = [folder]
    sys.modules.setdefault(spec.name, module_from_spec(spec))
    if folder not in sys.path:
        # Last, so that the module finds its siblings and they hide nothing that is installed.
        sys.path.append(folder)
    return spec.name


def _file_of(target: object) -> Path | None:
    module = sys.modules.get(getattr(target, "__module__", ""))
    return Path(file) if (file := getattr(module, "__file__", None)) else None
