"""From a block of snapshots to its detections. `Processor.examine` holds the order of the stages.

Each stage returns a frozen value, and none writes into what an earlier one made.
"""

import logging
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..config.schema import Config
from ..errors import InputError
from ..limits import require_memory
from ..model.pulse import reference_design
from ..model.scenario import Array, Target
from .adapting.adapter import Adapter, highest_order
from .calibration.chains import Calibration
from .calibration.turning import steadied
from .cleaning.cleaned import as_heard, cut_bursts
from .compressing.cube import Compressor, Cube
from .detecting.report import block_result
from .detecting.search import find_echoes
from .geometry import Aperture, Axes, check_calibration, grating_lobes
from .health import CheckedBlock, check_block, check_shape
from .sent import sent_pulses
from .simd.transforms import fast_size
from .surveying.maps import whole_maps
from .surveying.survey import Surveyor
from .values import Block, BlockResult, Maps, Survey

_log = logging.getLogger("fdanode.processing")

_WORKING_BYTES_PER_SAMPLE = 64
_MAP_BYTES_PER_SAMPLE = 16


@dataclass(frozen=True, eq=False)
class _Kept:
    """What a block's pictures are made from."""

    stages: "_Stages"
    block: CheckedBlock
    cube: Cube
    level: FloatArray


@dataclass(frozen=True, eq=False)
class Processed:
    """A block's result. Its pictures cost nothing until they are asked for, on any thread.

    The block's samples must not have been changed by then. A pickled copy has no pictures.
    """

    result: BlockResult
    _kept: _Kept | None = field(default=None, repr=False)

    def __reduce__(self) -> tuple[type, tuple[BlockResult]]:
        return Processed, (self.result,)

    def survey(self) -> Survey | None:
        """Return the pictures and interferers, if the block could be searched."""
        if (kept := self._kept) is None:
            return None
        heard = as_heard(kept.block, kept.cube.cleaned)
        return kept.stages.surveyor.survey(heard, kept.cube, kept.level)

    def maps(self) -> Maps | None:
        """Return the whole maps and the adapted pattern, if the block could be searched."""
        if (kept := self._kept) is None:
            return None
        return whole_maps(kept.cube, kept.level, kept.stages.config.target)


class Processor:
    """Finds the targets in blocks. No block's result depends on another, or on the thread."""

    def __init__(self, config: Config, calibration: Calibration | None = None) -> None:
        """Without a `calibration`, the chains are taken as ideal."""
        if calibration is not None:
            check_calibration(calibration, config.array)
        if warning := grating_lobes(config):
            _log.warning(warning)
        self._config, self._calibration = config, calibration
        self._stages = lru_cache(maxsize=1)(partial(_Stages, config, calibration))

    def __reduce__(self) -> tuple[type, tuple[Config, Calibration | None]]:
        return Processor, (self._config, self._calibration)

    def examine(self, block: Block) -> Processed:
        """Search a block. Several threads may do so at once."""
        settings = self._config.processing
        try:
            stages, checked = self._check(block)
        except _NotSearchedError as reasons:
            return Processed(BlockResult((), reasons.args))
        checked = steadied(checked, self._config, self._calibration)
        cleaned = cut_bursts(checked, stages.aperture)
        whitened = stages.adapter.whiten(cleaned)
        cube = stages.compressor.compress(whitened)
        findings = find_echoes(cube, settings)
        result = block_result(cube, findings, block, settings, self._calibration is not None)
        return Processed(result, _Kept(stages, checked, cube, findings.level))

    def process(self, block: Block) -> BlockResult:
        """Return a block's detections, strongest first, and what was wrong with it."""
        return self.examine(block).result

    def warm_up(self) -> None:
        """Compile or load the inner loops, so that the first real block is not late."""
        array, settings = Array(transmitters=2, receivers=2), {"min_speed_mps": 4}
        config = Config(array=array, target=Target(angle_deg=0)).replace(processing=settings)
        design = reference_design(config)
        parts = np.random.default_rng(0).standard_normal((32, 2, 2, 256))
        samples: ComplexArray = parts.view(complex)
        for start, turn, size in ((20, 2j, 100), (60, 0.1j, 100), (45, -1j, 4)):
            echo = np.exp(turn * np.arange(32))[:, None, None, None] * design.radiated
            samples[..., start : start + 40] += size * echo
        samples += 10 * np.exp(1j * np.arange(32 * 128)).reshape(32, 1, 1, 128)
        samples[9] += 100 * parts[8, :1].view(complex)
        ideal = Calibration(np.ones(2, complex), np.ones(2, complex), np.zeros(2), np.zeros(2))
        Processor(config, ideal).examine(Block(samples, (design,), ("",), 0)).survey()

    def _check(self, block: Block) -> tuple["_Stages", CheckedBlock]:
        """Set aside what cannot be used."""
        array, shape = self._config.array, block.samples.shape
        length = max((design.waveforms.shape[1] for design in block.designs), default=1)
        check_shape(shape, array.receivers, array.transmitters, length)
        if not np.iscomplexobj(block.samples):
            raise InputError(f"expected complex samples, but found {block.samples.dtype}.")
        designs, index = sent_pulses(block, array.transmitters)
        if not designs:
            raise _NotSearchedError("nothing was radiated, so the block was not searched")
        stages, checked = self._stages(shape, length), check_block(block.samples, designs, index)
        # Only a block that has warnings can have dead channels.
        carried = (
            each.design.radiated[checked.live_inputs.any(axis=0)] for each in checked.designs
        )
        if checked.warnings and not any(map(np.any, carried)):
            nothing = "no working channel carries the pulse, so the block was not searched"
            raise _NotSearchedError(*checked.warnings, nothing)
        return stages, checked


class _NotSearchedError(Exception):
    """Its arguments are the block's warnings."""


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
        self.config, self._window = config, window
        bins = fast_size(window + max(length, highest_order(settings, window)))
        self.aperture = aperture = Aperture(config, calibration, bins)
        self.adapter = Adapter(settings, aperture, window)
        self.compressor = Compressor(
            config, aperture, Axes.of(config, calibration, pulses), window, length
        )

    @cached_property
    def surveyor(self) -> Surveyor:
        """Made on first use, since many blocks are never surveyed."""
        return Surveyor(self.config, self._window)
