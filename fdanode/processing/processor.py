"""From a block of snapshots to its detections: clean, adapt, compress, detect."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray
from ..config.schema import Config
from ..errors import InputError
from ..limits import require_memory
from ..model.pulse import reference_design
from ..model.scenario import Array, Target
from .adapting.adapter import Adapter, highest_order
from .adapting.mvdr import MvdrFilter
from .calibration.chains import Calibration
from .compressing.compression import Compressor
from .detecting.report import detect
from .geometry import Aperture, Axes, check_calibration, grating_lobes
from .health import CheckedBlock, check_block, check_shape
from .sent import sent_pulses
from .simd.transforms import fast_size
from .surveying.survey import Surveyor
from .values import Block, BlockResult, Maps, Survey

_log = logging.getLogger("fdanode.processing")

_WORKING_BYTES_PER_SAMPLE = 64
_MAP_BYTES_PER_SAMPLE = 16


@dataclass(frozen=True, eq=False)
class Processed:
    """A block's result, and what its pictures are made from if they are asked for."""

    result: BlockResult
    _survey: Callable[[], Survey | None]

    def survey(self) -> Survey | None:
        """Return the pictures and interferers, if the block could be searched."""
        return self._survey()

    def maps(self) -> Maps | None:
        """Return the whole maps and the adapted pattern, if the block could be searched."""
        return None


class Processor:
    """Finds the targets in blocks. No block's result depends on the blocks before it."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration | None = None,
        replica: Callable[..., ComplexArray] | None = None,
    ) -> None:
        """Without a `calibration`, the chains are taken as ideal."""
        if calibration is not None:
            check_calibration(calibration, config.array)
        if warning := grating_lobes(config):
            _log.warning(warning)
        self._config, self._calibration = config, calibration
        self._stages: _Stages | None = None
        self._last: tuple[_Stages, CheckedBlock, MvdrFilter] | None = None
        self._lock = threading.Lock()

    def examine(self, block: Block) -> Processed:
        """Search a block. Several threads may do so at once."""

        def survey() -> Survey | None:
            with self._lock:
                self.process(block)
                return self.survey()

        with self._lock:
            return Processed(self.process(block), survey)

    def process(self, block: Block) -> BlockResult:
        """Return a block's detections, strongest first, and what was wrong with it."""
        self._last = None
        cleaned = self._clean(block)
        if isinstance(cleaned, BlockResult):
            return cleaned
        stages, clean = cleaned
        mvdr = stages.adapter.adapt(clean)
        maps = stages.compressor.compress(clean, mvdr)
        self._last = stages, clean, mvdr
        return detect(maps, block, self._config.processing, self._calibration is not None)

    def survey(self) -> Survey | None:
        """Return the pictures and interferers of the last block, if it could be searched.

        That block's samples must not have been changed since.
        """
        if self._last is None:
            return None
        stages, clean, mvdr = self._last
        return stages.surveyor.survey(stages.compressor.compress(clean, mvdr))

    def warm_up(self) -> None:
        """Compile or load the inner loops, so that the first real block is not late."""
        array, settings = Array(transmitters=2, receivers=2), {"min_speed_mps": 4}
        config = Config(array=array, target=Target(angle_deg=0)).replace(processing=settings)
        design = reference_design(config)
        parts = np.random.default_rng(0).standard_normal((32, 2, 2, 256))
        samples: ComplexArray = parts.view(complex)
        for start, turn in ((20, 2j), (60, 0.1j)):
            echo = np.exp(turn * np.arange(32))[:, None, None, None] * design.radiated
            samples[..., start : start + 40] += 100 * echo
        samples += 10 * np.exp(1j * np.arange(32 * 128)).reshape(32, 1, 1, 128)
        trial = Processor(config)
        trial.process(Block(samples, (design,), ("",), 0))
        trial.survey()

    def _clean(self, block: Block) -> tuple["_Stages", CheckedBlock] | BlockResult:
        """Set aside what cannot be used. If that is everything, return the block's result."""
        array, shape = self._config.array, block.samples.shape
        length = max((design.waveforms.shape[1] for design in block.designs), default=1)
        check_shape(shape, array.receivers, array.transmitters, length)
        if not np.iscomplexobj(block.samples):
            raise InputError(f"expected complex samples, but found {block.samples.dtype}.")
        designs, index = sent_pulses(block, array.transmitters)
        if not designs:
            return BlockResult((), ("nothing was radiated, so the block was not searched",))
        if self._stages is None or self._stages.size != (shape, length):
            self._stages = _Stages(self._config, self._calibration, shape, length)
        clean = check_block(block.samples, designs, index)
        working = clean.live_inputs.any(axis=0)
        if not any(each.design.radiated[working].any() for each in clean.designs):
            nothing = "no working channel carries the pulse, so the block was not searched"
            return BlockResult((), (*clean.warnings, nothing))
        return self._stages, clean


class _Stages:
    """What is set up once for a shape of block and a length of pulse."""

    def __init__(
        self, config: Config, calibration: Calibration | None, shape: tuple[int, ...], length: int
    ) -> None:
        (pulses, receivers, channels, window), settings = shape, config.processing
        looks = len(Aperture(config, None, 1).sines)
        require_memory(
            channels
            * window
            * (
                _WORKING_BYTES_PER_SAMPLE * receivers * (pulses + receivers)
                + _MAP_BYTES_PER_SAMPLE * looks * (pulses + receivers)
            ),
            f"Processing a block of shape {shape}",
            "Cut it into blocks of fewer pulses or samples, or search fewer bearings.",
        )
        self._config, self.size = config, (shape, length)
        bins = fast_size(window + max(length, highest_order(settings, window)))
        aperture = Aperture(config, calibration, bins)
        self.adapter = Adapter(settings, aperture, window)
        self.compressor = Compressor(
            config, aperture, Axes.of(config, calibration, pulses), window, length
        )

    @cached_property
    def surveyor(self) -> Surveyor:
        """Made on first use, since many blocks are never surveyed."""
        return Surveyor(self._config, self.size[0][-1])
