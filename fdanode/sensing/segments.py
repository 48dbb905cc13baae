"""From each bin's evidence to stretches of occupied bins.

The likeliest labelling, when each edge between free and occupied costs half of what a band needs:

    marked = argmax of Σ evidence[marked] − needed · (number of stretches)

More evidence in any bin never unmarks another. Arrays are (bins,).
"""

import numpy as np

from ..arrays import BoolArray, FloatArray
from .bins import runs

_SPLATTER_DB = 50


def convincing(evidence: FloatArray, needed: float) -> BoolArray:
    """Mark the stretches whose summed evidence exceeds `needed`, by Viterbi's algorithm.

    A gap between two is left open only if its evidence against is as strong, which one bin's
    never is.
    """
    positive = evidence > 0
    if evidence[positive].sum() <= needed:
        return np.zeros(len(evidence), dtype=bool)
    # Within a run of one sign no edge is worth moving, so each run is one step.
    first = np.flatnonzero(np.concatenate(([True], positive[1:] != positive[:-1])))
    sums = np.add.reduceat(evidence.clip(-0.55 * needed, 2 * needed), first)
    marked = np.zeros(len(evidence), dtype=bool)
    bounds, lead, undecided = [*first.tolist(), len(evidence)], 0.0, 0
    for stop, gain in zip(bounds[1:], sums.tolist(), strict=True):
        lead += gain
        if lead > needed:
            marked[undecided:stop] = True
            lead, undecided = needed, stop
        elif lead <= 0:
            lead, undecided = 0.0, stop
    return marked


def beside(marked: BoolArray) -> BoolArray:
    """Mark the marked bins and their neighbours."""
    wider = marked.copy()
    wider[1:] |= marked[:-1]
    wider[:-1] |= marked[1:]
    return wider


def touching(candidates: BoolArray, seeds: BoolArray) -> BoolArray:
    """Return the seeds, with the runs of `candidates` that hold or adjoin one."""
    candidates = candidates | seeds
    label = np.cumsum(~candidates)
    seeded = np.zeros(label[-1] + 1, dtype=bool)
    seeded[label[seeds]] = True
    return candidates & seeded[label]


def without_splatter(marked: BoolArray, level_db: FloatArray) -> BoolArray:
    """Unmark the bins that lie far under the strongest of their own stretch."""
    if not marked.any():
        return marked
    first, stop = runs(marked)
    peak_db = np.maximum.reduceat(np.where(marked, level_db, -np.inf), first)
    kept = marked.copy()
    kept[marked] = level_db[marked] > np.repeat(peak_db, stop - first) - _SPLATTER_DB
    return kept
