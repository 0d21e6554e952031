"""What a GPU needs from the scan, checked without one; and several devices."""

import functools
import json
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._engines.scan import devices, job_for, kernels
from halbax._engines.scan.bounds import Bound
from halbax._engines.scan.interpolated.kernels import Classify
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable
from halbax._engines.scan.routes import walker_of
from halbax._engines.scan.scanner import Scanner
from halbax._engines.scan.selection import new_selection
from halbax._engines.scan.tasks import ScanTask, run_task
from halbax._engines.scan.tiling import Span, tile_study
from tests.small_scan import small_study

pytestmark = pytest.mark.usefixtures("small_tiles")


def launch(kernel, platform, precision="float64", **goal):
    study = small_study(**goal)
    (tiling,) = tile_study(study)
    names, variant = study.plan.goal.names, tiling.variant
    spec = kernels.KernelSpec(tuple(tiling.sizes), names, variant.discretisation, precision)
    shared = kernels.Shared(
        variant.base,
        study.plan.goal,
        tiling.whole_axes,
        new_selection(study.plan.goal, 1).staircase(),
    )
    function = jax.jit(functools.partial(devices.over_tiles, kernel, spec, platform))
    return function, (shared, tiling.batch(tiling.scattered(0, 30), 30))


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        (kernels.screen, {"precision": "float32"}),
        (kernels.screen, {"minimize": ["image_error", "R"]}),
        (kernels.list_rows, {}),
    ],
)
def test_kernels_lower_for_cuda(kernel, options):
    function, arguments = launch(kernel, "gpu", **options)
    exported = jax.export.export(function, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("changes", [{}, {"mu_magnet": 1.05}], ids=["bounds", "tables"])
def test_kernels_that_spare_designs_lower_for_cuda(changes):
    study = small_study(M=[6, 8], k=2, **changes)
    job = job_for(study)
    tiling = job.tilings[0]
    spec = kernels.KernelSpec(tuple(tiling.sizes), job.judged, tiling.variant.discretisation)
    shared = kernels.Shared(tiling.variant.base, study.plan.goal, tiling.whole_axes)
    kernel = Bound.of(tiling, job.goal)
    if changes:
        space = TableSpace.of(tiling.variant, job.judged)
        tables = jax.tree.map(lambda x: np.stack([x, x]), ChebyshevTable.blank(space))
        kernel, shared = Classify(space), shared._replace(table=tables)
    function = jax.jit(functools.partial(devices.over_tiles, kernel, spec, "gpu"))
    exported = jax.export.export(function, platforms=["cuda"])(
        shared, tiling.batch(np.arange(2), 2)
    )
    assert "callback" not in exported.mlir_module()


def test_the_gpu_form_of_a_launch_gives_the_cpu_answers():
    (on_gpu, arguments), (on_cpu, _) = (launch(kernels.screen, name) for name in ("gpu", "cpu"))
    expected = on_cpu(*arguments)
    assert expected.counts.feasible.sum() > 0
    jax.tree.map(
        functools.partial(np.testing.assert_allclose, rtol=1e-12), on_gpu(*arguments), expected
    )


def test_a_scan_makes_no_implicit_transfer(tmp_path):
    expected = hx.scan(small_study()).best
    jax.config.update("jax_transfer_guard", "disallow")  # for all threads, unlike the context
    try:
        assert hx.scan(small_study(), out=tmp_path).best == hx.scan(small_study()).best == expected
    finally:
        jax.config.update("jax_transfer_guard", "allow")


def test_launches_are_sized_from_the_memory():
    def tiles(gigabytes):
        gpu = SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30}
        )
        return devices.tiles_per_launch(gpu, 2**17)

    assert [tiles(0.01), tiles(8), tiles(64)] == [1, 32, 256]


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_launches_shrink_after_an_out_of_memory_error(monkeypatch, kind):
    expected, sharded, room = hx.scan(small_study()), devices.sharded, 10

    def within_room(*arguments):
        if len(arguments[-1].slot) > room:
            raise kind("RESOURCE_EXHAUSTED: Out of memory")
        return sharded(*arguments)

    monkeypatch.setattr(devices, "sharded", within_room)
    result = hx.scan(small_study())
    assert (result.best, result.feasible) == (expected.best, expected.feasible)

    # A cluster's worker gets a new copy of the job with each task.
    job = job_for(small_study())
    task = ScanTask(Span(0, 0, 32), new_selection(job.study.plan.goal, 1), explain=False)
    narrowed = run_task(pickle.loads(pickle.dumps(job)), task).launch_tiles
    assert walker_of(pickle.loads(pickle.dumps(job)), 0).launch_tiles == narrowed <= room

    room = 0
    with pytest.raises(hx.HalbaxError, match="no memory for even one tile"):
        hx.scan(small_study())


def test_four_devices_with_a_grid_that_does_not_divide(study_file):
    study = small_study()
    assert tile_study(study)[0].count % 4
    spec = (
        "import sys; from halbax._cli.app import main; from halbax._engines.scan import tiling;"
        "tiling._TILE_DESIGNS = 200; main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", spec, "scan", study_file(study.to_toml()), "--json"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    found = json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )
    expected = hx.scan(study).to_dict()
    assert found["device"] == "4 x cpu"
    for key in ("designs", "valid", "feasible", "invalid", "best"):
        assert found[key] == expected[key]


@pytest.mark.parametrize("changes", [{}, {"grade": "N42"}, {"overhang": 0.01}])
def test_a_scan_with_a_length_launches_wide_on_a_gpu(changes, monkeypatch):
    monkeypatch.setattr("halbax._numerics.memory.memory_of", lambda _: 40 * 2**30)
    monkeypatch.setattr("halbax._engines.scan.tiling._TILE_DESIGNS", 2**17)
    spans = {"r_o": (0.015, 0.02), "R": (0.023, 0.04), "length": (0.01, 0.05)}
    axes = {name: hx.Range(*span, 100) for name, span in spans.items()}
    job = job_for(hx.Study(r_i=0.01, M=8, k=2, thickness=0.002, mu_shield=1e3, **axes, **changes))
    (tiling,) = job.tilings
    assert tiling.count <= 32 * Scanner(job, tiling, jax.devices()[:1]).launch_tiles
