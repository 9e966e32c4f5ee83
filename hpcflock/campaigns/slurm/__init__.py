"""Running on a cluster whose batch system is SLURM. Read `site.py` first: it is what the user writes.

A campaign's dask workers come from `pool.py`, in jobs that `worker_job.py` writes. `submitting.py` leaves one
MPI run, or a campaign's driver, to a job that requeues itself (`requeuing.py`, `next_job.py`). Below both,
`jobs.py` submits, finds and cancels jobs, `states.py` reads squeue's states, and `commands.py` makes the
calls. `doctor.py` tries a site file.
"""
