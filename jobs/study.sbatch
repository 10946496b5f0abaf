#!/bin/bash
# A study as a job array. Number the array from 0, and give the study a seed:
#   sbatch jobs/study.sbatch NAME --config jobs/study.toml
#   python -m mpi_rs report NAME-part*.h5 --output NAME.h5
# Modules and the launcher are set at the top of jobs/common.sh.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=mpi_rs-study
#SBATCH --array=0-3
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

MPI_RS_HOME=${MPI_RS_HOME:-$SLURM_SUBMIT_DIR}
source "$MPI_RS_HOME/jobs/common.sh" || exit
name=${1:?give the study a name, as in: sbatch jobs/study.sbatch NAME --config jobs/study.toml}
# Set PARTS to the array's first size when you submit only some parts again.
run_until_complete study "${@:2}" --part "$SLURM_ARRAY_TASK_ID/${PARTS:-$SLURM_ARRAY_TASK_COUNT}" \
    --output "$name-part$SLURM_ARRAY_TASK_ID.h5"
