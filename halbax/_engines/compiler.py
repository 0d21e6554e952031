"""How the engines ask XLA to compile."""

import jax

# In JAX 0.10, XLA's older CPU code generator compiles our kernels in half the time, and they run
# as fast. Later releases have dropped it, and refuse the option.
COMPILER_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

# For a program that runs for milliseconds: unoptimised, it compiles in a third of the time.
BRIEF_OPTIONS = COMPILER_OPTIONS | {"xla_backend_optimization_level": 0}
