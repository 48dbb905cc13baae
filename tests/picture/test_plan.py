import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.picture.plan import PlanGrid, Thinned, Trails, place
from fdanode.tracking.values import Track


def track(number, range_m=1000.0):
    return Track(number, range_m, 0, 30, 0, 1, 1, 1, 20, 0, 0)


def test_a_thinned_stream_is_even_and_bounded():
    kept = Thinned(100)
    for item in range(10_000):
        kept.add(item)

    assert kept.items == list(range(0, 10_000, 128))


def test_trails_stay_bounded_and_keep_the_longest_and_the_living():
    trails = Trails()
    for block in range(1000):
        trails.add(block, [track(1, block)] * (block < 600) + [track(2 + block)])

    kept = {trail.last.id: trail.points() for trail in trails.trails}
    assert len(kept) == 300 and trails.started == 1001 and 1001 in kept
    assert kept[1].shape[1] <= 401 and kept[1][1, [0, -1]].tolist() == [0, 599]


@pytest.mark.parametrize("farthest_m", [0, 7.3, 4900, 3.1e5])
def test_the_grid_holds_every_place_in_the_sector(farthest_m):
    grid = PlanGrid.around(Config(processing={"sector_deg": [-10, 75]}), farthest_m)

    box, points = grid.box(), place(farthest_m, np.linspace(-10, 75))

    assert (box[:, :1] < points).all() and (points < box[:, 1:]).all()
    assert grid.rings_m[-1] <= 1.6 * max(farthest_m, 1)
    assert place(2, 30) == pytest.approx([1, 3**0.5])
