"""Run a kernel over tiles on one device or several, in launches that fit their memory."""

import functools
import math
import operator
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from halbax._engines.scan.kernels import KernelSpec, Shared
from halbax._engines.scan.tiling import Indices, Tiles, Tiling, even_size
from halbax._errors import HalbaxError, InputError
from halbax._numerics import memory
from halbax._numerics.compiled import compiled

_T = TypeVar("_T")
Kernel = Callable[[KernelSpec, Shared, Tiles], _T]
Batcher = Callable[[Indices, int], Tiles]

_CPU_LAUNCH = 32  # tiles: enough to hide the cost of a launch
_LAUNCH_POINTS = 2**20  # axis values, which bounds the host's memory where one axis is long
_MAX_LAUNCH = 4096
_BYTES_PER_DESIGN = 256  # a generous bound on a kernel's intermediate arrays
_SOLVE_DESIGNS = 2**19  # the memory of the solves that a tile has under way, in designs
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|Out of memory")


def find_devices(name: str | None) -> list[Any]:
    """The devices for "cpu", "gpu" or "gpu:1"; for None, all those of JAX's default kind."""
    if name is None:
        return jax.local_devices()
    match = re.fullmatch(r"(cpu|gpu|cuda|rocm|tpu)(?::(\d+))?", str(name).lower())
    if not match:
        raise InputError(
            f'device = {name!r} is not a device. Give "cpu", "gpu", or one as "gpu:0".'
        )
    try:
        devices = jax.local_devices(backend=match[1])
    except RuntimeError:
        devices = []
    chosen = devices if match[2] is None else devices[int(match[2]) :][:1]
    if not chosen:
        hint = ' For an NVIDIA GPU, install with: pip install ".[cuda]", or ".[cuda12]"'
        raise InputError(
            f"There is no device {name!r} here. JAX finds {describe(jax.local_devices())}."
            + (hint if not devices and match[1] in ("gpu", "cuda") else " Choose among those.")
        )
    return chosen


def describe(devices: Sequence[Any]) -> str:
    """Such as "cpu", or "4 x NVIDIA H100"."""
    kind = devices[0].device_kind
    return kind if len(devices) == 1 else f"{len(devices)} x {kind}"


def tiles_per_launch(device: Any, tile_designs: int, on_cpu: int = _CPU_LAUNCH) -> int:
    """How many tiles one device takes at once."""
    tile_bytes = _BYTES_PER_DESIGN * tile_designs
    return memory.launch_width(tile_bytes, on_cpu=on_cpu, most=_MAX_LAUNCH, device=device)


class Launcher:
    """Runs one kernel over the tiles of one tiling.

    Args:
        most: The longest run of tiles that it will get, which launches divide evenly.
        held: How many designs' worth of memory a tile takes; by default, all of its own.
        is_slow: Whether a tile may hold solves, and so is enough for a launch on a CPU.
        width: The tiles in one device's launch, in place of what those would give.
    """

    def __init__(
        self,
        kernel: Kernel[Any],
        spec: KernelSpec,
        tiling: Tiling,
        devices: Sequence[Any],
        *,
        most: int | None = None,
        held: int | None = None,
        is_slow: bool = False,
        width: int | None = None,
    ) -> None:
        self._kernel, self._spec, self._tiling = kernel, spec, tiling
        self._mesh = Mesh(np.array(devices), ("tiles",))
        points = sum(size for name, size in tiling.sizes.items() if name not in tiling.whole_axes)
        held = held or math.prod(tiling.shape)
        fitting = (
            tiles_per_launch(devices[0], max(held, _SOLVE_DESIGNS), on_cpu=1)
            if is_slow
            else tiles_per_launch(devices[0], held)
        )
        each = -(-min(tiling.count, most or tiling.count) // len(devices))
        self._per_device = width or even_size(each, min(fitting, _LAUNCH_POINTS // (1 + points)))
        # An accelerator works on the next launch while the host reads the last one.
        self._at_once = 2 if memory.memory_of(devices[0]) else 1

    @property
    def width(self) -> int:
        """The tiles in one launch, over all devices."""
        return self._per_device * self._mesh.size

    def run(
        self, shared: Shared, tiles: Indices, batch: Batcher | None = None
    ) -> Iterator[tuple[Indices, Any]]:
        """Yield runs of `tiles` with their results, on the host, tile by tile on the first axis.

        `batch` stands in for `Tiling.batch`. After a lack of memory, launches are half as wide.
        """
        shared = jax.device_put(shared, NamedSharding(self._mesh, PartitionSpec()))
        under_way: deque[tuple[Indices, Any]] = deque()
        done = sent = 0
        while done < len(tiles):
            width = self.width
            try:
                while sent < len(tiles) and len(under_way) < self._at_once:
                    run = tiles[sent : sent + width]
                    results = self._launch(shared, (batch or self._tiling.batch)(run, width))
                    under_way.append((run, results))
                    sent += len(run)
                run, results = under_way.popleft()
                results = fetched(results)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                # A first call raises the former, and JAX's fast path for later ones the latter.
                if not _OUT_OF_MEMORY.search(str(error)):
                    raise
                if width == self._mesh.size:
                    raise HalbaxError(
                        "The device has no memory for even one tile. Free some, or use the CPU."
                    ) from None
                self._per_device, sent = width // self._mesh.size // 2, done
                under_way.clear()
            else:
                yield run, jax.tree.map(operator.itemgetter(slice(len(run))), results)
                done += len(run)

    def _launch(self, shared: Shared, batch: Tiles) -> Any:
        batch = jax.device_put(batch, NamedSharding(self._mesh, PartitionSpec("tiles")))
        return sharded(self._kernel, self._spec, self._mesh, shared, batch)


def fetched(results: _T) -> _T:
    """The one place where the host waits for a device."""
    jax.block_until_ready(results)  # copying what a CPU could not allocate aborts the process
    return jax.device_get(results)


def over_tiles(
    kernel: Kernel[_T], spec: KernelSpec, platform: str, shared: Shared, batch: Tiles
) -> _T:
    """Map a kernel over a batch: in turn on a CPU, to stay in its cache, and else all at once."""
    one = functools.partial(kernel, spec, shared)
    return jax.lax.map(one, batch) if platform == "cpu" else jax.vmap(one)(batch)


@compiled(label=lambda *_: "the scan", static_argnums=(0, 1, 2))
def sharded(kernel: Kernel[_T], spec: KernelSpec, mesh: Mesh, shared: Shared, batch: Tiles) -> _T:
    return jax.shard_map(
        functools.partial(over_tiles, kernel, spec, mesh.devices.flat[0].platform),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec("tiles")),
        out_specs=PartitionSpec("tiles"),
        check_vma=False,  # the devices exchange nothing
    )(shared, batch)
