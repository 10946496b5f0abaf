# Sourced by every job script. Submit from the checkout, or set MPI_RS_HOME to it.

# ---- Site settings ----
# module load python mpich
VENV=${VENV:-$MPI_RS_HOME/.venv}
# `srun --mpi=pmi2` for MPICH, `srun --mpi=pmix` for Open MPI, or your library's `mpiexec`.
# With --no-kill, here and in each script, the job goes on when a node fails. MPI doesn't survive
# a killed process, so --kill-on-bad-exit then ends the rest, which would wait for ever.
LAUNCHER=${LAUNCHER:-srun --mpi=pmi2 --no-kill --kill-on-bad-exit}
# -----------------------

# Runs mpi_rs on all of the job's tasks and returns its exit status. Slurm's warning signal reaches
# only this shell, which passes it on so that the run saves and exits with 75.
run_mpi_rs() {
    local launcher status warned=
    # srun reports a signal if it has had to end any rank, so rank 0 notes the run's own status.
    local -x MPI_RS_STATUS_FILE=$(mktemp)
    PATH="$VENV/bin:$PATH" $LAUNCHER python -m mpi_rs "$@" &
    launcher=$!
    trap 'warned=1; kill -USR1 $launcher' USR1
    trap 'CANCELLED=1' TERM
    while :; do
        wait $launcher
        status=$?
        kill -0 $launcher 2> /dev/null || break  # else a signal only cut the wait short
    done
    # A warning that comes before the ranks have set their handlers kills them, and loses nothing.
    if [[ $warned ]] && ((status > 2)); then status=75; fi
    if [[ -s $MPI_RS_STATUS_FILE ]]; then status=$(< "$MPI_RS_STATUS_FILE"); fi
    rm -f "$MPI_RS_STATUS_FILE"
    return $status
}

# The same, but a run that stopped early puts its job back in the queue.
run_until_complete() {
    run_mpi_rs "$@" --resume
    local status=$?
    if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${MOST_REQUEUES:-20})) && [[ ! $CANCELLED ]]; then
        # One task of an array has the array's own id, which alone would requeue all of them.
        if [[ $SLURM_ARRAY_TASK_ID ]]; then
            scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
        else
            scontrol requeue "$SLURM_JOB_ID"
        fi
    fi
    return $status
}

# Runs with the rest of the job's time as --time-budget, less a margin for starting and ending ranks.
run_for_the_time_limit() {
    local left seconds margin
    left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L | head -n 1)
    if [[ ! $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        echo "mpi-rs: error: Slurm gives this job's time left as '$left'. Set a limit with sbatch -t." >&2
        return 2
    fi
    local -a part=("${BASH_REMATCH[@]}")
    seconds=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    margin=$((seconds > 12000 ? 122 : 2 + seconds / 100))
    run_mpi_rs "$@" --time-budget "$((seconds > margin ? seconds - margin : 1))s"
}
