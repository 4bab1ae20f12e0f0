"""A cohort on a SLURM cluster: python scripts/slurm_batch.py COHORT OUT [--queue NAME] [--jobs N]

It needs pip install "cortisource[jobqueue]", with the environment, the cohort and OUT on a file system that
the nodes share. Keep it running on the login node, in tmux for example. If it or its jobs end early, the same
command resumes.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster

from cortisource import InputError, pipeline

CORES = 4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cohort", help="a table, a folder of TOML files or a BIDS dataset")
parser.add_argument("out", help="the output folder")
parser.add_argument("--settings", help="a TOML file of settings for all patients")
parser.add_argument("--queue", help="the SLURM partition")
parser.add_argument("--jobs", type=int, default=8, help="how many SLURM jobs to ask for")
parser.add_argument("--interface", help="the network between the nodes, such as ib0")
arguments = parser.parse_args()

# Each SLURM job is a worker with one Dask thread. So it takes one recording at a time, on all its cores.
with SLURMCluster(
    queue=arguments.queue,
    cores=1,
    job_cpu=CORES,
    memory="6GiB",
    walltime="08:00:00",
    interface=arguments.interface,
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
) as cluster:
    cluster.scale(jobs=arguments.jobs)
    try:
        summary = pipeline.run_batch(
            arguments.cohort,
            arguments.out,
            settings=arguments.settings,
            scheduler=cluster.scheduler_address,
            threads=CORES,
            wait=4 * 3600,  # for the queue
            log=sys.stdout,
        )
    except InputError as error:
        parser.exit(2, f"{error}\n")

print(summary["notice"], f"Report: {arguments.out}/report.html", sep="\n")
sys.exit(summary["exit_status"])
