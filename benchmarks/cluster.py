"""Two local Dask workers against one process on the same cores: python -m benchmarks.cluster"""

from distributed import Client, LocalCluster

import halbax as hx
from benchmarks.grids import grid_study
from benchmarks.harness import heading, report, timed

SECONDS = 12  # how long the scan should last in one process


def main():
    heading("Two Dask workers on loopback")
    short = grid_study(r_o_points=3000)
    trial = timed(lambda: hx.scan(short, progress=False), repeats=1)
    study = grid_study(r_o_points=round(3000 * SECONDS / trial.seconds))
    local = hx.scan(study, progress=False)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        warm_up = timed(lambda: hx.scan(short, client=client, progress=False), repeats=1)
        spread = hx.scan(study, client=client, progress=False)
    assert (spread.best, spread.feasible) == (local.best, local.feasible)
    report(f"one process, {local.designs:.2g} designs", local.seconds, unit="s")
    report("two workers", spread.seconds, unit="s")
    report("their imports and compilation, beforehand", warm_up.compile_seconds, unit="s")
    report("rate, workers over one process", local.seconds / spread.seconds, at_least=0.8)


if __name__ == "__main__":
    main()
