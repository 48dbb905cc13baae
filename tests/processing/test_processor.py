"""A block's result is its own: whatever the thread, and however late its pictures are made."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fdanode.processing.processor import Processor
from fdanode.processing.simd.memory import recycled
from tests.processing import support
from tests.processing.field import Point, record
from tests.processing.neighbours import Neighbour, with_neighbours
from tests.processing.support import PAPER, REFERENCE

SECTOR = PAPER.replace(processing={"sector_deg": (-60, 60), "min_speed_mps": 1})
TARGETS = [Point(9000, 7, 12, -35), Point(21_000, -12, 30, 20)]


def test_threads_give_the_same_results_and_later_blocks_change_no_picture():
    block, processor = record(SECTOR, [REFERENCE], TARGETS), Processor(SECTOR)
    packets = [Neighbour(3, 2, 10, 35, 300, 0.1)]
    blocks = [with_neighbours(block, packets, seed)[0] for seed in range(4)]
    first = processor.examine(blocks[0])
    maps, alone = first.maps(), [processor.process(each) for each in blocks]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(processor.process, blocks * 3))
        later = pool.submit(first.maps).result()

    assert together == alone * 3
    np.testing.assert_array_equal(later.sinr_db, maps.sinr_db)


def test_memory_is_used_again_only_once_no_view_of_it_is_left():
    view = recycled((333, 333), np.float64)[5:].T
    address = view.ctypes.data - 5 * 333 * 8

    assert not np.shares_memory(view, recycled((333, 333), np.float64))
    del view
    assert address in [
        each.ctypes.data for each in [recycled((333, 333), float) for _ in range(48)]
    ]


def test_each_target_is_at_its_place_on_the_axes_of_the_maps():
    processed = Processor(SECTOR).examine(record(SECTOR, [REFERENCE], TARGETS))

    maps = processed.maps()

    assert maps.sinr_db.shape == (len(maps.look_deg), len(maps.velocity_mps), len(maps.range_m))
    assert np.median(maps.sinr_db) == pytest.approx(10 * np.log10(np.log(2)), abs=0.5)
    for target, seen in zip(TARGETS[::-1], processed.result.detections, strict=True):
        near = np.where(np.abs(maps.range_m - target.range_m) < 3000, maps.sinr_db, 0)
        look, row, column = np.unravel_index(near.argmax(), near.shape)
        assert maps.look_deg[look] == pytest.approx(target.angle_deg, abs=8)
        assert maps.velocity_mps[row] == pytest.approx(target.velocity_mps, abs=0.5)
        assert maps.range_m[column] == pytest.approx(target.range_m, abs=15)
        assert seen.sinr_db - 3.5 < near.max() < seen.sinr_db + 0.2


def test_the_pattern_is_that_of_the_dense_filter():
    jammers = [(3, 6, 5, 30)]
    block = record(PAPER, [REFERENCE], [], jammer=(5, 30))
    wanted = support.one_pulse(PAPER, REFERENCE, 15_000, 40, 256)
    weights = np.linalg.solve(support.covariance(4, 1, jammers, 0), wanted.reshape(4, -1))

    maps = Processor(PAPER).examine(block).maps()

    dense = [
        [
            np.vdot(weights, support.one_pulse(PAPER, REFERENCE, r, a, 256))
            for r in maps.pattern_range_m[::12]
        ]
        for a in maps.pattern_angle_deg[::15]
    ]
    expected = np.abs(dense) / abs(np.vdot(weights, wanted))
    np.testing.assert_allclose(10 ** (maps.pattern_db[::15, ::12] / 20), expected, atol=0.05)
    assert maps.pattern_db[95].max() < -35
