"""Values that look like codes for no answer."""

import numpy as np

from impvar_cli.algebra.arrays import Floats

_NEGATIVE_CODES = frozenset(
    {-7.0, -8.0, -9.0, *(1.0 - 10**digits for digits in range(2, 10)), -98.0, -998.0, -9998.0}
)
_POSITIVE_CODES = frozenset(10.0**digits - last for digits in range(2, 13) for last in (1, 2))


def suspect_codes(values: Floats) -> list[float]:
    """Extreme values such as -9 or 99999 that stand apart from all others."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    suspects = []
    if least in _NEGATIVE_CODES:
        others = values[(values < 0) & ~np.isin(values, list(_NEGATIVE_CODES))]
        suspects += [least] if not len(others) or others.min() > least / 3 else []
    if most in _POSITIVE_CODES:
        others, repeats = values[values < most - 1], np.count_nonzero(values >= most - 1)
        suspects += (
            [most] if len(others) and (others.max() < most / 1.5 or (repeats > 2 and most > 9000)) else []
        )
    if most == 9 and np.count_nonzero(values == 9) > 2 and 0 < values[values < 8].max(initial=0) <= 3:
        suspects.append(most)
    return suspects
