#!/usr/bin/env bash
#SBATCH --job-name=hpcflock-DIRECTORY
#SBATCH --partition=debug
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --mem=2048M
#SBATCH --time=10
#SBATCH --requeue

export HPCFLOCK_STOP_AT=$(($(date +%s) + 540))
export SLURM_EXPORT_ENV=ALL
# An earlier job may live on, on a node that is cut off. Without its lease it gives up the directory.
rm -f /DIRECTORY/slurm-lease-*
export HPCFLOCK_LEASE=/DIRECTORY/slurm-lease-"$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}"
touch "$HPCFLOCK_LEASE"
left=$((HPCFLOCK_STOP_AT - $(date +%s)))
status=0
srun --kill-on-bad-exit=0 --wait=60 --mpi=pmi2 PYTHON -m hpcflock run /DIRECTORY/submitted.toml -o /DIRECTORY --max-time "$((left > 0 ? left : 0))" || status=$?
rm -f "$HPCFLOCK_LEASE"
[ "$status" -eq 0 ] || exec PYTHON -m hpcflock.campaigns.slurm.next_job /DIRECTORY /DIRECTORY "$0" "$status"
