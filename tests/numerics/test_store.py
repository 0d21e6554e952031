"""The store of compiled programs: what it serves, what it mends and what it refuses."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import halbax as hx
from halbax._numerics import store
from halbax._numerics.compiled import compiled

# It solves a system by LAPACK, whose routines a loaded program must find.
SOLVE = """
import jax, jax.numpy as jnp, numpy as np
from halbax._numerics.compiled import compiled

@compiled(static_argnums=1)
def solve(matrix, power):
    print("traced")
    return {"x": jnp.linalg.solve(matrix, jnp.ones(2)) ** power}
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Turn the store on in this process, in an empty folder. The suite uses JAX's cache."""
    monkeypatch.setenv("HALBAX_CACHE_DIR", str(tmp_path / "store"))
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "store"
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


@pytest.fixture
def python(tmp_path):
    """Run Python as a user does, with no switch set and an empty cache, and return its output."""

    def run(*arguments, cwd=Path(hx.__file__).parents[1], **variables):
        switches = "JAX_COMPILATION_CACHE_DIR", "HALBAX_CACHE_DIR", "TF_CPP_MIN_LOG_LEVEL"
        environment = {name: x for name, x in os.environ.items() if name not in switches}
        environment |= {"XDG_CACHE_HOME": str(tmp_path), **variables}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run


def is_built(description="double"):
    """Fetch a small program, check it, and say whether it had to be compiled."""
    builds = []

    def build():
        builds.append(description)
        return jax.jit(lambda x: {"twice": 2 * x}).lower(np.ones(3)).compile()

    program = store.fetch(description, build)
    assert (program.out_info["twice"].shape, program.out_info["twice"].dtype) == ((3,), float)
    assert program(np.arange(3.0))["twice"].tolist() == [0, 2, 4]
    return bool(builds)


def test_a_program_is_built_once_and_only_its_owner_can_write(home):
    before = os.umask(0)
    try:
        assert [is_built(), is_built(), is_built("another")] == [True, False, True]
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o077 for path in [home, *home.iterdir()]} == {0}


@pytest.mark.parametrize("switch", ["off", ""])
def test_it_can_be_turned_off(home, monkeypatch, tmp_path, switch):
    monkeypatch.setenv("HALBAX_CACHE_DIR", switch)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert [is_built(), is_built()] == [True, True]
    assert not list(tmp_path.iterdir())


def test_what_others_can_write_to_is_not_used(home, capsys):
    is_built()
    (file,) = home.iterdir()
    file.chmod(0o666)
    assert [is_built(), is_built()] == [True, False]
    home.chmod(0o770)
    assert [is_built(), is_built("another")] == [True, True]
    assert list(home.iterdir()) == [file]
    assert capsys.readouterr().err.count("others can write to it") == 1


@pytest.mark.parametrize("damage", ["cut short", "whole but unloadable"])
def test_a_bad_file_is_made_again(home, damage):
    is_built()
    (file,) = home.iterdir()
    (_, *trees), devices = pickle.loads(zlib.decompress(file.read_bytes()))
    unloadable = zlib.compress(pickle.dumps(((pickle.dumps("no program"), *trees), devices)))
    file.write_bytes(file.read_bytes()[:100] if damage == "cut short" else unloadable)
    assert [is_built(), is_built()] == [True, False]


@pytest.mark.parametrize("bound", ["_MAX_FILES", "_MAX_BYTES"])
def test_the_least_recently_used_go_first_and_other_files_stay(home, monkeypatch, bound):
    is_built("a")
    (first,) = home.iterdir()
    monkeypatch.setattr(store, bound, 2 if bound == "_MAX_FILES" else 2.5 * first.stat().st_size)
    (home / "notes.txt").touch()
    is_built("b")
    for file in home.iterdir():
        os.utime(file, (0, 0))
    assert [is_built(x) for x in "acab"] == [False, True, False, True]
    assert (home / "notes.txt").exists()


@pytest.mark.parametrize("changed", ["optax", "jaxlib", "platform"])
def test_the_key_holds_the_versions(home, monkeypatch, changed):
    is_built()
    real, (device, *_) = store.version, jax.devices()
    monkeypatch.setattr(store, "_installation", store._installation.__wrapped__)  # noqa: SLF001
    assert not is_built()
    monkeypatch.setattr(store, "version", lambda name: "0" if name == changed else real(name))
    if changed == "platform":
        monkeypatch.setattr(type(device.client), "platform_version", "another driver")
    assert is_built()


def test_the_key_holds_the_settings_of_jax(home):
    is_built()
    with jax.default_matmul_precision("bfloat16"):
        assert is_built()


def test_an_entry_from_outside_the_package_is_never_stale(home, monkeypatch):
    monkeypatch.setattr(store, "_tables", [])
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # other tests' programs may stay
    table = {"shipped": lambda x: x}
    store.depends_on(table)
    look_up = compiled(static_argnums=0)(lambda name, x: table[name](x))
    assert look_up("shipped", 1.0) == 1
    stored = list(home.iterdir())
    for name, factor in [("mine", 2), ("mine", 3), ("shipped", 4)]:
        table[name] = lambda x, factor=factor: factor * x
        assert look_up(name, 1.0) == factor
    assert list(home.iterdir()) == stored


def test_a_program_for_one_device_is_not_served_for_another(python):
    calls = """
for device in jax.devices():
    x = solve(jax.device_put(2 * np.eye(2), device), 1)["x"]
    print(x[0], x.devices() == {device})
"""
    outputs = [python("-c", SOLVE + calls, JAX_NUM_CPU_DEVICES="2").stdout for _ in range(2)]
    assert outputs == ["traced\n0.5 True\n" * 2, "0.5 True\n" * 2]


def test_an_upgrade_under_a_running_process_stores_nothing(python, tmp_path):
    package = shutil.copytree(Path(hx.__file__).parent, tmp_path / "site" / "halbax")
    upgrade = "import halbax; open(halbax.__file__, 'a').write('# new')\n"
    done = python("-c", upgrade + SOLVE + "solve(np.eye(2), 1)", cwd=package.parent)
    assert done.stdout == "traced\n"
    assert not list(tmp_path.glob("halbax/*"))


def test_the_log_of_xla_is_silent_while_a_program_is_compiled_or_loaded(python):
    # Its false alarms need a slow compile or an Intel processor. They are logged as errors, as is
    # a failure to write a dump, which stands in for them.
    program = """
import sys, jax, numpy as np
from halbax._numerics import store

def compile(factor):
    options = {"xla_dump_to": sys.executable + "/no folder"}
    return jax.jit(lambda x: factor * x).lower(1.0).compile(options)

def load(*arguments, real=store.serialize_executable.deserialize_and_load, **options):
    compile(3)
    return real(*arguments, **options)

store.serialize_executable.deserialize_and_load = load
store.fetch("noisy", lambda: compile(2))
store.fetch("noisy", sys.exit)
print("outside", file=sys.stderr, flush=True)
compile(4)
"""
    within, outside = python("-c", program).stderr.split("outside\n")
    assert "no folder" not in within
    assert "no folder" in outside


def test_a_verb_runs_on_stored_programs(python, cli, scans, study_file, tmp_path):
    text = (scans / "paper-dipole.toml").read_text()
    python("-m", "halbax", "show", study_file(text), "--json")
    stored = {file: file.stat().st_ino for file in (tmp_path / "halbax").iterdir()}
    edited = study_file(text.replace('"22 mm"', '"23 mm"'))
    warm = json.loads(python("-m", "halbax", "show", edited, "--json").stdout)
    assert stored
    assert {file: file.stat().st_ino for file in (tmp_path / "halbax").iterdir()} == stored
    assert warm["design"]["R"] == pytest.approx(0.023)
    assert warm["metrics"] == pytest.approx(cli("show", edited, "--json").json["metrics"])
