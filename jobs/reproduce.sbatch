#!/bin/bash
# One of the paper's tables or figures in full. `python -m mpi_rs reproduce` lists them.
#   sbatch jobs/reproduce.sbatch table-2
# Modules and the launcher are set at the top of jobs/common.sh.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=mpi_rs-reproduce
#SBATCH --ntasks=41
#SBATCH --time=02:00:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

MPI_RS_HOME=${MPI_RS_HOME:-$SLURM_SUBMIT_DIR}
source "$MPI_RS_HOME/jobs/common.sh" || exit
name=${1:?name a table or figure, as in: sbatch jobs/reproduce.sbatch table-2}
run_until_complete reproduce "$@" --output "$name.h5"
