"""Residuals summed against products of probes, with those sums' variances."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from hetstats.estimation.smoothing.features import Features
from hetstats.linalg import Array, slices, thin_product

# Narrower panels of pairs would skip more products, but BLAS is slow on them.
PANEL_ROWS = 32


def of_singles(table: Array, residuals: Array) -> Array:
    """The table is overwritten."""
    scores = thin_product(residuals, table.T)
    return np.stack([scores, thin_product(residuals**2, np.square(table, out=table).T)], axis=1)


def of_pairs(table: Array, residuals: Array, sizes: Sequence[int]) -> Array:
    """At least those of two variables in order, in a few panels that skip most of the others."""
    sums, weighted = np.zeros((2, len(table), len(table))), table * residuals
    ends, step = list(accumulate(sizes, initial=0)), -(-PANEL_ROWS * len(sizes) // len(table))
    panels = [
        (slice(ends[panel.stop]), slice(ends[panel.start + 1], ends[panel.stop + 1]))
        for panel in slices(len(sizes) - 1, step)
    ]
    for earlier, own in panels:
        sums[0, earlier, own] = thin_product(weighted[earlier], table[own].T)
    squared = np.multiply(weighted, table, out=weighted)
    for earlier, own in panels:
        sums[1, earlier, own] = thin_product(squared[earlier], squared[own].T)
    return sums


def of_triples(table: Array, residuals: Array, sizes: Sequence[int]) -> Array:
    """Only those of three variables in order, since no other is a block."""
    sums, squares = np.zeros((2, *[len(table)] * 3)), np.square(table)
    for start, stop in pairwise(accumulate(sizes[:-1])):
        left = table[:start, None] * (table[start:stop] * residuals)
        flat, own = left.reshape(-1, len(residuals)), sums[:, :start, start:stop, stop:]
        own[0] = thin_product(table[stop:], flat.T).T.reshape(own[0].shape)
        own[1] = thin_product(squares[stop:], np.square(flat, out=flat).T).T.reshape(own[1].shape)
    return sums


def on_grids(features: Features, variables: Sequence[int], weights: Array) -> Array:
    """Each row of weights and its square, along each variable: (weights, 2, variables, points)."""
    both = np.empty((weights.shape[1], len(weights), 2), np.float32)
    both[:, :, 0] = weights.T
    np.square(both[:, :, 0], out=both[:, :, 1])
    sums = np.array([features.on_grid(v, both.reshape(len(both), -1)) for v in variables])
    return np.moveaxis(sums, 2, 0).reshape(len(weights), 2, len(variables), -1)
