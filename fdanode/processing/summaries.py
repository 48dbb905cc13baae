"""Summaries of arrays for kernels. NumPy's sorts would take seconds to compile into each."""

import numpy as np

from ..arrays import FloatArray, IntArray
from ..compiled import kernel


@kernel
def rising_order(values: FloatArray) -> IntArray:
    """Return the indices that sort `values`, with equal ones in their own order. It merges runs."""
    order, merged, run = np.arange(len(values)), np.empty(len(values), np.int64), 1
    while run < len(values):
        for start in range(0, len(values), 2 * run):
            middle, stop = min(start + run, len(values)), min(start + 2 * run, len(values))
            low, high = start, middle
            for place in range(start, stop):
                if high == stop or (low < middle and values[order[low]] <= values[order[high]]):
                    merged[place], low = order[low], low + 1
                else:
                    merged[place], high = order[high], high + 1
        order, merged, run = merged, order, 2 * run
    return order


@kernel
def ranked(values: FloatArray, rank: int) -> float:
    """Return the value that has `rank` others before it."""
    pool, count = np.empty(len(values)), len(values)
    for place in range(count):
        pool[place] = values[place]
    while True:
        pivot, lower, higher = pool[count // 2], 0, 0
        for place in range(count):
            lower, higher = lower + (pool[place] < pivot), higher + (pool[place] > pivot)
        if lower <= rank < count - higher:
            return float(pivot)
        # Keep the side that holds it. No branch depends on a value, so none is guessed wrong.
        side, kept = 1.0 if rank < lower else -1.0, 0
        for place in range(count):
            pool[kept] = pool[place]
            kept += side * pool[kept] < side * pivot
        rank, count = rank if rank < lower else rank - (count - higher), kept


@kernel
def breadth(weights: FloatArray) -> tuple[float, float]:
    """Return a spectrum's standard deviation as a share of its axis, and its width in bins."""
    whole = first = second = squares = 0.0
    for k in range(len(weights)):
        weight, place = weights[k], k / len(weights)
        whole, squares = whole + weight, squares + weight * weight
        first, second = first + weight * place, second + weight * place * place
    return np.sqrt(max(second / whole - (first / whole) ** 2, 0)), whole * whole / squares
