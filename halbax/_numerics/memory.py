"""Size launches from the memory of the device that runs them."""

import math
from typing import Any

import jax

_MEMORY_SHARE = 1 / 8  # several launches are under way at once


def memory_of(device: Any) -> int | None:
    """The bytes that an accelerator reports; None for a CPU."""
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")


def launch_width(bytes_each: float, *, on_cpu: int, most: int, device: Any = None) -> int:
    """How many items one device takes at once, by default JAX's first.

    An accelerator gets the largest power of two that fits its memory, up to `most`. A CPU gets
    `on_cpu`, since its cache matters more than its memory.
    """
    if not (memory := memory_of(device or jax.local_devices()[0])):
        return on_cpu
    fitting = memory * _MEMORY_SHARE / max(bytes_each, 1)
    return min(most, 2 ** max(0, math.floor(math.log2(fitting))))
