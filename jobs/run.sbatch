#!/bin/bash
# One selection. With no options, the paper's headline experiment:
#   sbatch jobs/run.sbatch [OPTIONS]
# Modules and the launcher are set at the top of jobs/common.sh.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=mpi_rs
#SBATCH --ntasks=41
#SBATCH --time=00:10:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@60

MPI_RS_HOME=${MPI_RS_HOME:-$SLURM_SUBMIT_DIR}
source "$MPI_RS_HOME/jobs/common.sh" || exit
run_mpi_rs "$@"
