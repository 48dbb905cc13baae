"""From a block's echoes to its result, in metres, metres a second and degrees."""

import math

import numpy as np

from ...arrays import FloatArray
from ...compiled import kernel
from ...config.processing import ProcessingSettings
from ..compressing.cube import Cube
from ..summaries import ranked
from ..values import BLINDED_DB, Block, BlockResult, Detection
from .found import Echo
from .likelihood import standard_errors
from .search import Findings

# A target this many standard errors outside the sector is not reported.
_OUTSIDE_SECTOR = 2.0
# An echo can judge the calibration if it has this SINR for each input.
_JUDGING_SINR = 30.0
_MOST_MISFIT_DB = -15.0


def block_result(
    cube: Cube, findings: Findings, block: Block, settings: ProcessingSettings, calibrated: bool
) -> BlockResult:
    """Return the targets, strongest first, and how well they could be seen."""
    axes, window, cells = cube.axes, cube.window, findings.cells
    if not cells:
        nothing = "no velocity is left beside the clutter filter, so the block was not searched"
        return BlockResult((), (*cube.cleaned.block.warnings, nothing))
    first, _ = axes.searched(window.samples, window.length)
    echoes = [
        (echo, level)
        for echo, level in findings.echoes
        if echo.delay > first - 0.5
        and echo.outside <= 0.5
        and abs(axes.velocity_mps(echo.doppler)) >= (settings.min_speed_mps or 0)
    ]
    warnings = cube.cleaned.block.warnings
    warnings += _check_calibration(cube, echoes) if calibrated else ()
    if not findings.finished:
        warnings += ("there were too many peaks, so only the strongest were examined",)
    loss_db = _sensitivity_loss_db(cube, findings.level)
    if loss_db > BLINDED_DB:
        warnings += (
            f"blinded: the block is over {BLINDED_DB:g} dB less sensitive than in noise alone, "
            "so targets may be missing. The survey shows what the array hears",
        )
    detections = [_detection(cube, block, *each) for each in echoes if _is_wanted(cube, *each)]
    return BlockResult(
        detections=tuple(sorted(detections, key=lambda each: -each.sinr_db)),
        warnings=warnings,
        cells=cells,
        left_out_share=cube.holes.share,
        sensitivity_loss_db=loss_db,
    )


def _sensitivity_loss_db(cube: Cube, level: FloatArray) -> float:
    """Compare a weak target's SINR with SNR·N, at the median range of the median look.

    The signal comes from the filter and the holes, and the noise from the maps themselves.
    """
    model, window, kept = cube.mvdr.model, cube.window, 1.0
    if cube.holes.share:
        responses = cube.responses
        left = np.vdot(responses.sum(axis=0), cube.holes.kept(responses.shape[2]))
        kept = float(left) / max(float(responses.sum()), 1e-300)
    # The first samples of delay are those at which the whole echo is in the window.
    sinr = _median_sinr(cube.norms, level, window.samples - window.length + 1) * kept / model.unit
    # Without noise, what counts as such is the least that single precision can tell.
    best = len(cube.aperture.rx) * cube.replicas.energy / max(model.noise, 1e-6 * model.unit)
    return min(max(10 * math.log10(best / max(sinr, 1e-300)), 0.0), 200.0)


@kernel
def _median_sinr(norms: FloatArray, level: FloatArray, samples: int) -> float:
    sinrs = np.empty(len(level))
    for look in range(len(level)):
        sinrs[look] = norms[:, look].sum() / ranked(level[look, :samples], samples // 2)
    return ranked(sinrs, len(sinrs) // 2)


def _errors(echo: Echo, level: float) -> tuple[float, float]:
    return standard_errors((echo.delay_curvature, echo.mixed_curvature, echo.sine_curvature), level)


def _is_wanted(cube: Cube, echo: Echo, level: float) -> bool:
    """With a sector, a target must be in it or in the beam of one of the other looks."""
    aperture = cube.aperture
    if not aperture.sector or aperture.sector[0] <= echo.sine <= aperture.sector[1]:
        return True
    (low, high), margin = (
        aperture.sector,
        _OUTSIDE_SECTOR * _errors(echo, level)[1],
    )
    beam = 1 / (len(aperture.rx) * aperture.middle_spacing)
    fixed = (abs(sine - echo.sine) < beam / 2 for sine in aperture.sines[aperture.swept :])
    return low - margin <= echo.sine <= high + margin or any(fixed)


def _detection(cube: Cube, block: Block, echo: Echo, level: float) -> Detection:
    axes, sinr = cube.axes, echo.power / level
    velocity_mps = axes.velocity_mps(echo.doppler)
    delay_error, sine_error = _errors(echo, level)
    velocity_error = min(
        axes.row_mps * cube.slow_time.precision / math.sqrt(echo.full_power / level),
        axes.top_speed_mps,
    )
    low, high = (math.asin(min(max(echo.sine + side * sine_error, -1), 1)) for side in (-1, 1))
    return Detection(
        range_m=max(axes.range_m(echo.delay) - velocity_mps * axes.middle_s, 0.0),
        velocity_mps=velocity_mps,
        angle_deg=cube.aperture.angles_deg[echo.look],
        sinr_db=10 * math.log10(sinr),
        time_s=block.time_s,
        design_id=block.design_id,
        bearing_deg=math.degrees(math.asin(echo.sine)),
        range_error_m=math.hypot(delay_error * axes.sample_m, velocity_error * axes.middle_s),
        velocity_error_mps=velocity_error,
        bearing_error_deg=math.degrees(high - low) / 2,
    )


def _check_calibration(cube: Cube, echoes: list[tuple[Echo, float]]) -> tuple[str, ...]:
    """Warn if no strong echo fits. One that does not may come from an extended target."""
    shares, inputs = [], cube.cleaned.block.live_inputs.size
    for echo, level in echoes:
        strong = echo.full_power > _JUDGING_SINR * inputs * level
        if strong and not echo.outside:
            near = [
                other.full_power
                for other, _ in echoes
                if abs(other.delay - echo.delay) < 1.5 and abs(other.doppler - echo.doppler) < 0.5
            ]
            # Two may be two targets. More in one place are the ghosts that wrong chains make.
            ghosts = 1 - echo.full_power / sum(near) if len(near) > 2 else 0.0
            # Only other gains and phases of the chains could explain this share.
            misfit = (echo.free_power - echo.plane_power - level * inputs) / echo.free_power
            shares.append(max(misfit, ghosts))
    least = min(shares, default=0.0)
    if least < 10 ** (_MOST_MISFIT_DB / 10):
        return ()
    return (
        f"strong echoes no longer fit the calibration, which leaves {least:.0%} of their power "
        "unexplained. If the chains were retuned or have drifted, run `fdanode calibrate` again",
    )
