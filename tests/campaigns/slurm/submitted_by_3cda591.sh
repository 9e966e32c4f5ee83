#!/usr/bin/env bash
#SBATCH --job-name=hpcflock-DIRECTORY
#SBATCH --partition=debug
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --mem=2048M
#SBATCH --time=10
#SBATCH --requeue

export HPCFLOCK_STOP_AT=$(($(date +%s) + 540))
srun --kill-on-bad-exit=0 --wait=60 --mpi=pmi2 PYTHON -m hpcflock run /DIRECTORY/submitted.toml -o /DIRECTORY --max-time "$((HPCFLOCK_STOP_AT - $(date +%s)))"
status=$?
if [ "$status" -eq 75 ]; then
  # Where a site forbids requeuing, the job submits itself anew.
  scontrol requeue "$SLURM_JOB_ID" || sbatch --parsable --chdir=/DIRECTORY --output=/DIRECTORY/slurm.log --open-mode=append "$0" >/DIRECTORY/slurm-job.txt
  exit
fi
exit "$status"
