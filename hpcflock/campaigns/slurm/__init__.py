"""Site files, job scripts and SLURM's commands."""
