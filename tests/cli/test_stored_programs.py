"""The command line keeps its compiled programs, and mends them."""

import os
import subprocess
import sys

# It counts its traces, and solves a system by LAPACK, whose routines a loaded program must find.
PROGRAM = """
import sys
from halbax._cli.common import set_up_jax
set_up_jax()
import jax.numpy as jnp, numpy as np
from halbax._numerics.compiled import compiled

@compiled(static_argnums=1)
def solve(matrix, power):
    print("traced")
    return {"x": jnp.linalg.solve(matrix, jnp.ones(2)) ** power}

print(solve(float(sys.argv[1]) * np.eye(2), int(sys.argv[2]))["x"][0])
"""


def test_a_program_is_kept_for_its_static_arguments_and_mended_if_cut_short(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]

    def run(*arguments):
        command = [sys.executable, "-c", PROGRAM, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return (done.stdout + done.stderr).split()

    assert run("2", "1") == ["traced", "0.5"]
    (file,) = (tmp_path / "halbax").iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert run("2", "1") == ["traced", "0.5"]
    assert run("4", "1") == ["0.25"]
    assert run("4", "2") == ["traced", "0.0625"]
