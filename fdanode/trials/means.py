"""A figure over several seeds, and its 95 % confidence interval.

Each figure is a ratio R = Σ a_i / Σ n_i of totals over the S seeds, such as hits over bursts. The
bursts of one seed are not independent, but seeds are, so the interval comes from their scatter:

    R ± t(S − 1) · √(Σ (a_i − R·n_i)² · S/(S − 1)) / Σ n_i

Seeds that agree exactly would leave no width. So a share's interval is never narrower than
Wilson's for Σ n_i independent tries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit

_QUANTILE = 0.975


@dataclass
class Mean:
    """A total, and the count that it is taken over."""

    total: float = 0.0
    count: float = 0.0

    def add(self, total: float, count: float = 1) -> None:
        self.total += float(total)
        self.count += float(count)


def pooled(seeds: Sequence[Mean]) -> float | None:
    """Return R, or None if nothing was counted."""
    count = sum(each.count for each in seeds)
    return sum(each.total for each in seeds) / count if count else None


def interval(seeds: Sequence[Mean], *, share: bool) -> tuple[float, float] | None:
    """Return R's interval, if there are two seeds or more."""
    ratio, count = pooled(seeds), sum(each.count for each in seeds)
    if ratio is None or len(seeds) < 2:
        return None
    scatter = sum((each.total - ratio * each.count) ** 2 for each in seeds)
    error = math.sqrt(scatter * len(seeds) / (len(seeds) - 1)) / count
    reach = float(stdtrit(len(seeds) - 1, _QUANTILE)) * error
    low, high = max(ratio - reach, 0), ratio + reach
    if not share:
        return low, high
    added = float(ndtri(_QUANTILE)) ** 2 / count
    middle = (ratio + added / 2) / (1 + added)
    reach = math.sqrt(added * ratio * max(1 - ratio, 0) + added**2 / 4) / (1 + added)
    return max(min(low, middle - reach), 0.0), min(max(high, middle + reach), 1.0)
