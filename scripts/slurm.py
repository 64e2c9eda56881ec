"""Analyse a store on a SLURM cluster. NOT YET RUN ON A REAL CLUSTER: treat it as a starting point.

    pip install dask-jobqueue
    python scripts/slurm.py /scratch/vela.zarr /scratch/vela-results --partition batch --interface ib0

The store and the output must be on a file system that the nodes share, and every node needs the same
fastjit. Dask has no authentication, so choose an interface that only the cluster can reach.
If the job runs out of time, the same command resumes it.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import fastjit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("output")
    parser.add_argument("--partition", required=True)
    parser.add_argument("--interface", required=True, help="the cluster's internal network, such as ib0")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--walltime", default="00:30:00")
    options = parser.parse_args()

    cluster = SLURMCluster(
        queue=options.partition,
        account=options.account,
        cores=options.cores,
        processes=max(options.cores // 4, 1),  # the kernels free the GIL, but the Python around them does not
        memory=f"{options.cores}GiB",
        walltime=options.walltime,
        interface=options.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=options.jobs)
        client.wait_for_workers(1)
        results = fastjit.analyze(options.store, output=options.output, per_channel=True)
    print(*results.summary["warnings"], f"The results are in {options.output}", sep="\n")


if __name__ == "__main__":
    main()
