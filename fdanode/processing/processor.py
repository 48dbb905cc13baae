"""From a block of snapshots to its detections."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from ..config.schema import Config
from ..errors import InputError
from ..limits import require_memory
from ..model.pulse import Design, reference_design
from ..model.steering import steering
from .autoregression import Autoregression
from .axes import Axes
from .cfar import Background, estimate_background
from .compression import Compressor, RangeDoppler
from .detection import TargetSearch, rows_apart
from .echo_fit import Peak, outside_share
from .health import CheckedBlock, check_block, check_shape
from .loading import learn_model
from .mvdr import MvdrFilter, steer
from .survey import Surveyor
from .training import Trainer, cosine_taper
from .values import Block, BlockResult, Detection, Survey

_WORKING_BYTES_PER_SAMPLE = 56
_MOST_TARGETS = 500
_TRAINING_TAPER_SHARE = 0.6


@dataclass(frozen=True)
class _Sighting:
    peak: Peak
    sinr: float
    angle_deg: float


class _Plan:
    """What stays the same while the design and the block's shape do."""

    def __init__(self, config: Config, design: Design, shape: tuple[int, ...]) -> None:
        pulses, receivers, channels, window = shape
        require_memory(
            _WORKING_BYTES_PER_SAMPLE * receivers * channels * window * (pulses + receivers),
            f"Processing a block of shape {shape}",
            "Cut it into blocks of fewer pulses or samples.",
        )
        if len(design.weights) != channels:
            raise InputError(
                f"expected a design for array.transmitters = {channels}, but found one with "
                f"{len(design.weights)} waveforms. Use the design that the block was made with."
            )
        self.radiated, self.shape = design.radiated, shape
        self.axes = Axes.of(config, pulses)
        self.trainer = Trainer(design, cosine_taper(window, _TRAINING_TAPER_SHARE))
        self.order = min(config.processing.filter_order, window // 4)
        self.compressor = Compressor(design, pulses, window, self.axes.start_samples, self.order)
        self.surveyor = Surveyor(config.array, design, window)


class Processor:
    """Finds the targets in blocks. No block's result depends on the blocks before it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._angles = tuple(
            dict.fromkeys((config.target.angle_deg, *config.processing.extra_angles_deg))
        )
        self._plan: _Plan | None = None
        self._last: tuple[_Plan, CheckedBlock, Autoregression] | None = None

    def process(self, block: Block) -> BlockResult:
        """Return a block's detections, strongest first, and what was wrong with it."""
        self._last = None
        array, settings = self._config.array, self._config.processing
        length = block.design.waveforms.shape[1]
        check_shape(block.samples.shape, array.receivers, array.transmitters, length)
        if not np.iscomplexobj(block.samples):
            raise InputError(f"expected complex samples, but found {block.samples.dtype}.")
        radiated = block.design.radiated
        if not (np.isfinite(radiated).all() and radiated.any()):
            return BlockResult((), ("the design radiates nothing, so the block was not searched",))
        plan = self._plan_for(block)
        checked = check_block(block.samples)
        if not radiated[checked.live_inputs.any(axis=0)].any():
            nothing = ("no working channel carries the pulse, so the block was not searched",)
            return BlockResult((), checked.warnings + nothing * bool(checked.live_inputs.any()))
        pulses = plan.shape[0]
        training = plan.trainer.learn(checked, max(16, pulses // 4, 4 * array.receivers))
        model = learn_model(training, checked.live_inputs, plan.order, settings.loading_db)
        self._last = plan, checked, model
        return self._search(block, plan, checked, model)

    def survey(self) -> Survey | None:
        """Return the pictures and interferers of the last block, if it could be searched.

        That block's samples must not have been changed since.
        """
        if self._last is None:
            return None
        plan, checked, model = self._last
        mvdr, view, background = self._look(plan, checked, model, self._angles[0])
        return plan.surveyor.survey(checked, mvdr, view, background, plan.axes)

    def warm_up(self) -> None:
        """Compile or load the inner loops, so that the first real block is not late."""
        array = self._config.array.replace(transmitters=2, receivers=2)
        config = Config(array=array)
        design = reference_design(config)
        parts = np.random.default_rng(0).standard_normal((16, 2, 2, 256))
        samples: ComplexArray = parts.view(complex)
        samples[..., 20:60] += 100 * design.radiated
        samples += 10 * parts[..., :1, :1, :1] * np.exp(1j * np.arange(128))
        trial = Processor(config.replace(target=config.target.replace(angle_deg=0)))
        trial.process(Block(samples, design, "", 0))
        trial.survey()

    def _plan_for(self, block: Block) -> _Plan:
        plan, shape = self._plan, block.samples.shape
        if not (
            plan and plan.shape == shape and np.array_equal(plan.radiated, block.design.radiated)
        ):
            plan = self._plan = _Plan(self._config, block.design, shape)
        return plan

    def _look(
        self, plan: _Plan, checked: CheckedBlock, model: Autoregression, angle_deg: float
    ) -> tuple[MvdrFilter, RangeDoppler, Background]:
        receive = steering(self._config.array.receivers, angle_deg) * checked.live_inputs.T
        mvdr = steer(model, receive)
        view = plan.compressor.compress(checked, mvdr, angle_deg)
        background = estimate_background(view, self._config.processing.false_alarm_rate)
        return mvdr, view, background

    def _search(
        self, block: Block, plan: _Plan, checked: CheckedBlock, model: Autoregression
    ) -> BlockResult:
        settings, axes = self._config.processing, plan.axes
        pulses, _, channels, window = plan.shape
        first, last = axes.searched(window, block.design.waveforms.shape[1])
        cells = round(pulses * channels * (last - first))
        most = _MOST_TARGETS + math.ceil(10 * settings.false_alarm_rate * cells)
        sightings, warnings = [], checked.warnings
        for angle in self._angles:
            _, view, background = self._look(plan, checked, model, angle)
            search = TargetSearch(view, background, settings.sidelobe_guard_db)
            sightings += [
                _Sighting(peak, sinr, angle)
                for peak, sinr in search.run(most)
                if peak.delay > first - 0.5 and outside_share(view, peak.delay) <= 0.5
            ]
            if not search.finished:
                warnings += (f"only the strongest {most} peaks toward {angle:g}° were examined",)
        detections = tuple(
            Detection(
                range_m=max(axes.range_m(each.peak.delay), 0.0),
                velocity_mps=axes.velocity_mps(each.peak.doppler),
                angle_deg=each.angle_deg,
                sinr_db=10 * math.log10(each.sinr),
                time_s=block.time_s,
                design_id=block.design_id,
            )
            for each in _strongest_of_each(sightings, pulses)
        )
        return BlockResult(detections, warnings, cells * len(self._angles))


def _strongest_of_each(sightings: list[_Sighting], rows: int) -> list[_Sighting]:
    """Drop the weaker sightings that other look directions have of the same target."""
    kept: list[_Sighting] = []
    for new in sorted(sightings, key=lambda sighting: -sighting.sinr):
        if not any(
            old.angle_deg != new.angle_deg
            and abs(old.peak.delay - new.peak.delay) < 1.5
            and rows_apart(old.peak.doppler, new.peak.doppler, rows) < 1
            for old in kept
        ):
            kept.append(new)
    return kept
