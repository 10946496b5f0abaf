#!/bin/bash
# One selection that uses all of the job's time, and ends with an answer:
#   sbatch -t 4:00:00 jobs/timed.sbatch [OPTIONS]
# Modules and the launcher are set at the top of jobs/common.sh.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=mpi_rs-timed
#SBATCH --ntasks=41
#SBATCH --time=00:10:00
#SBATCH --no-kill

MPI_RS_HOME=${MPI_RS_HOME:-$SLURM_SUBMIT_DIR}
source "$MPI_RS_HOME/jobs/common.sh" || exit
run_for_the_time_limit "$@"
