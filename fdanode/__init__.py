"""Design, sensing and processing for a frequency diverse array radar that shares its spectrum.

The names in `__all__` are the public API, and keep working in later releases. The submodules are
not public. Each name loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .config.load import load_config
    from .config.schema import Config
    from .design.bounds.sinr import upper_bound_db
    from .design.check import violations
    from .design.quality import Quality, measure_quality
    from .design.solve import Solution, solve
    from .errors import FdanodeError, InfeasibleError, InputError
    from .formats.design_file import load_design, save_design
    from .model.mvdr import mvdr_weights, sinr_db
    from .model.pulse import Design, reference_design
    from .model.scenario import ProtectedBand, Scenario
    from .pipeline.process import process
    from .pipeline.values import Picture
    from .plots.design import plot_design
    from .processing.front_end import channelise
    from .processing.values import Detection
    from .sensing.values import Occupancy
    from .sources.occupancy import sense
    from .tracking.values import Track
    from .trials.recording import simulate
    from .trials.run import trial

__all__ = [
    "Config",
    "Design",
    "Detection",
    "FdanodeError",
    "InfeasibleError",
    "InputError",
    "Occupancy",
    "Picture",
    "ProtectedBand",
    "Quality",
    "Scenario",
    "Solution",
    "Track",
    "channelise",
    "load_config",
    "load_design",
    "measure_quality",
    "mvdr_weights",
    "plot_design",
    "process",
    "reference_design",
    "save_design",
    "sense",
    "simulate",
    "sinr_db",
    "solve",
    "trial",
    "upper_bound_db",
    "violations",
]

_MODULES = {
    "config.load": ("load_config",),
    "config.schema": ("Config",),
    "design.bounds.sinr": ("upper_bound_db",),
    "design.check": ("violations",),
    "design.quality": ("Quality", "measure_quality"),
    "design.solve": ("Solution", "solve"),
    "errors": ("FdanodeError", "InfeasibleError", "InputError"),
    "formats.design_file": ("load_design", "save_design"),
    "model.mvdr": ("mvdr_weights", "sinr_db"),
    "model.pulse": ("Design", "reference_design"),
    "model.scenario": ("ProtectedBand", "Scenario"),
    "pipeline.process": ("process",),
    "pipeline.values": ("Picture",),
    "plots.design": ("plot_design",),
    "processing.front_end": ("channelise",),
    "processing.values": ("Detection",),
    "sensing.values": ("Occupancy",),
    "sources.occupancy": ("sense",),
    "tracking.values": ("Track",),
    "trials.recording": ("simulate",),
    "trials.run": ("trial",),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
