"""Explicit broadcasting: the leading axes of length one that NumPy would add unasked.

Scalars and arrays that have enough axes stay as they are, and NumPy's arrays stay NumPy's.
"""

from typing import Any, TypeVar, cast

import numpy as np

_T = TypeVar("_T")


def lifted(value: _T, like: Any) -> _T:
    """`value` with as many axes as `like`."""
    missing = np.ndim(like) - np.ndim(cast(Any, value))
    is_short = 0 < missing < np.ndim(like)
    return cast(Any, value)[(None,) * missing] if is_short else value


def aligned(*values: Any) -> tuple[Any, ...]:
    """The values, each with as many axes as the one that has most."""
    like = max(values, key=np.ndim, default=0)
    return tuple(lifted(value, like) for value in values)
