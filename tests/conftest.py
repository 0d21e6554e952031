import gc
import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import pytest

from halbax._cli.app import main
from halbax._cli.common import set_up_jax
from halbax._numerics.compiled import Compiled
from tests import strict


def pytest_configure(config):
    """Cut the time spent compiling, which is most of the suite's.

    Workers and subprocesses share a new cache. LLVM's optimiser is off, unless XLA_FLAGS is set:
    `XLA_FLAGS= make test` runs everything as users get it.
    """
    quick = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    os.environ.setdefault("XLA_FLAGS", quick)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    set_up_jax()
    strict.allow_real_with_complex()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Refuse implicit broadcasts and casts. The slow tests run with JAX's defaults, as users do."""
    strict.set_promotion(is_strict=item.get_closest_marker("slow") is None)


@pytest.fixture(autouse=True, scope="module")
def _free_programs():
    """Each program maps some memory, and XLA crashes at Linux's limit of 65,530 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 30_000:
        for program in [x for x in gc.get_objects() if type(x) is Compiled]:
            program.clear_cache()
        jax.clear_caches()
        gc.collect()


def pytest_unconfigure():
    gc.freeze()  # a last collection can outlast xdist's patience, and it interrupts the worker


@pytest.fixture(scope="session")
def reference():
    """Right answers from quadrature, finite elements and brute force, by group."""
    return json.loads((Path(__file__).parent / "data" / "reference.json").read_text())


@pytest.fixture(scope="session")
def real():
    """The same for real materials, finite length and stacks."""
    return json.loads((Path(__file__).parent / "data" / "real.json").read_text())


@pytest.fixture(scope="session")
def shields():
    """The same for shields that have ends or saturate."""
    return json.loads((Path(__file__).parent / "data" / "shields.json").read_text())


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `halbax ARGUMENTS...` in this process, which shares its compiled programs."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def _lowered():
    names = []

    def record(event, _, fun_name="", **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(record)
    return names


@pytest.fixture
def compilations(_lowered):
    """The names of all that JAX lowers for its compiler during a test, single operations too."""
    _lowered.clear()
    return _lowered


@pytest.fixture
def study_file(tmp_path):
    """Write a text as a study file, and return its path."""

    def write(text, name="study.toml"):
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def scans():
    """The folder of example studies."""
    return Path(__file__).parent.parent / "scans"


@pytest.fixture(scope="session")
def released_studies():
    """The examples as the first release shipped them, mostly with rigid magnets."""
    return Path(__file__).parent / "data" / "format-1-studies"


@pytest.fixture
def small_tiles(monkeypatch):
    """Cut the small grid into many tiles and parts, as if it were large."""
    monkeypatch.setattr("halbax._engines.scan.tiling._TILE_DESIGNS", 200)
