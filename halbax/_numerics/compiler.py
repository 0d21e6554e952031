"""How XLA is asked to compile, and to keep its log to itself."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax

# In JAX 0.10, XLA's older CPU code generator compiles our kernels in half the time, and they run
# as fast. Later releases have dropped it, and refuse the option.
COMPILER_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

# For a program that runs for milliseconds: unoptimised, it compiles in a third of the time.
BRIEF_OPTIONS = COMPILER_OPTIONS | {"xla_backend_optimization_level": 0}

_lock = threading.Lock()
_silenced = 0  # how many blocks, of any thread, are within `quiet_xla`


@contextmanager
def quiet_xla() -> Iterator[None]:
    """Silence XLA's own log, unless the user has chosen its level. Failures still raise.

    It logs two false alarms as errors: "Very slow compile?", and on some Intel processors a
    warning of SIGILL for a program that was compiled on this very machine.
    """
    _count_silenced(1)
    try:
        yield
    finally:
        _count_silenced(-1)


def _count_silenced(change: int) -> None:
    global _silenced
    with _lock:
        _silenced += change
        is_default = os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1"  # JAX sets this on import
        if is_default and jax.config.values["jax_logging_level"] in (None, "NOTSET"):
            before = jax.config.values["jax_logging_level"]
            jax.config.update("jax_logging_level", "CRITICAL" if _silenced else "WARNING")
            jax.config.update("jax_logging_level", before)  # restores Python's loggers, not XLA's
