#!/bin/bash
# A long run on several nodes, which requeues itself until it is complete:
#   sbatch jobs/requeue.sbatch --config jobs/million.toml --output million.h5
# Modules and the launcher are set at the top of jobs/common.sh.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=mpi_rs-long
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

MPI_RS_HOME=${MPI_RS_HOME:-$SLURM_SUBMIT_DIR}
source "$MPI_RS_HOME/jobs/common.sh" || exit
run_until_complete "$@"
