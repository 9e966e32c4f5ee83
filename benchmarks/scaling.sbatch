#!/bin/bash
# Measures weak and strong scaling on 1, 2, 4, ... of the job's ranks. From the clone, with hpcflock's
# environment active and your site's account and partition:
#   sbatch --nodes 8 --ntasks-per-node 64 benchmarks/scaling.sbatch [PARTICLES_PER_RANK [PARTICLES_IN_ALL]]
# The tables appear in scaling-JOB.md. If your MPI needs another plugin, set SLURM_MPI_TYPE.
#SBATCH --time=30
#SBATCH --exclusive
#SBATCH --output=scaling-%j.md
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
srun --cpu-bind=cores python benchmarks/scaling.py "$@"
