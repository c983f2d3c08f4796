"""Random donors. A unit's draw depends on the seed, the item, the cycle and the unit alone."""

import hashlib

import numpy as np

from impvar_cli.algebra.arrays import Floats, Ints
from impvar_cli.algebra.partition import Partition


def uniforms(seed: int, stream: str, cycle: int, order: Ints) -> Floats:
    """One number in [0, 1) for each row, tied to its place among the ids."""
    key = int.from_bytes(hashlib.sha256(stream.strip().casefold().encode()).digest()[:8])
    return np.random.default_rng([seed, key, cycle]).random(len(order))[order]


def random_donors(
    classes: Partition, chances: Floats, recipients: Ints, order: Ints, uniform: Floats
) -> Ints:
    """Draw within each class, with replacement, in proportion to `chances`."""
    pool = np.flatnonzero(chances)
    pool = pool[np.argsort(classes.codes[pool] * len(order) + order[pool])]
    pool_classes = classes.take(pool)
    # Each class spans one unit of the line, so that large weights elsewhere cost it no digits.
    edges = np.cumsum(chances[pool] / pool_classes.spread(pool_classes.totals(chances[pool])))
    wanted = classes.codes[recipients]
    last = np.cumsum(pool_classes.counts)[wanted] - 1
    first = last + 1 - pool_classes.counts[wanted]
    picks = np.searchsorted(edges, edges[last] - 1 + uniform[recipients], side="right")
    return np.asarray(pool[np.clip(picks, first, last)])
