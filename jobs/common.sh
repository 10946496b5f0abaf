# Sourced by every job script. Submit from the checkout, or set MPI_RS_HOME to it.

# ---- Site settings ----
# module load python mpich
VENV=${VENV:-$MPI_RS_HOME/.venv}
# Leave this empty for srun, or give your library's `mpiexec`, or an srun with options of your own.
LAUNCHER=${LAUNCHER:-}
# -----------------------

# Prints the srun command. It keeps the site's choice of an MPI plug-in, and else takes pmi2, which
# suits MPICH. With --no-kill, here and in each script, the job goes on when a node fails. MPI
# doesn't survive a killed process, so --kill-on-bad-exit then ends the rest, which would wait.
default_launcher() {
    local plugin=--mpi=pmi2 default
    default=$(scontrol show config 2> /dev/null | sed -n 's/^MpiDefault *= *//p')
    if [[ $SLURM_MPI_TYPE || ! $default =~ ^(none|\(null\)|)$ ]]; then
        plugin=
    elif [[ $I_MPI_PMI_LIBRARY == *libpmix* ]]; then
        plugin=--mpi=pmix
    elif [[ $I_MPI_PMI_LIBRARY && $I_MPI_PMI_LIBRARY != *libpmi2* ]]; then
        plugin= # Intel MPI then speaks PMI-1, which needs none
    fi
    echo srun $plugin --no-kill --kill-on-bad-exit
}

# In Slurm 22.05 and 23.02, srun doesn't inherit sbatch's -c.
if [[ $SLURM_CPUS_PER_TASK ]]; then export SRUN_CPUS_PER_TASK=${SRUN_CPUS_PER_TASK:-$SLURM_CPUS_PER_TASK}; fi

# Prints the id of this job alone. One task of an array has the array's own, which stands for all.
this_job() {
    if [[ $SLURM_ARRAY_TASK_ID ]]; then
        echo "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "$SLURM_JOB_ID"
    fi
}

# Runs mpi_rs on all of the job's tasks and returns its exit status. Slurm's warning signal reaches
# only this shell, which passes it on so that the run saves and exits with 75.
run_mpi_rs() {
    local launcher status own reason warned=
    # srun reports a signal if it has had to end any rank, so rank 0 notes the run's own status.
    local -x MPI_RS_STATUS_FILE=$(mktemp) MPI_RS_REASON_FILE=$(mktemp)
    PATH="$VENV/bin:$PATH" ${LAUNCHER:-$(default_launcher)} python -m mpi_rs "$@" &
    launcher=$!
    trap 'warned=1; kill -USR1 $launcher' USR1
    trap 'CANCELLED=1' TERM
    while :; do
        wait $launcher
        status=$?
        kill -0 $launcher 2> /dev/null || break  # else a signal only cut the wait short
    done
    own=$(< "$MPI_RS_STATUS_FILE") reason=$(< "$MPI_RS_REASON_FILE")
    rm -f "$MPI_RS_STATUS_FILE" "$MPI_RS_REASON_FILE"
    if [[ $own && $own != 75 ]] || ((status <= 2 || status == 75)); then return "${own:-$status}"; fi
    # A warning that comes before the ranks have set their handlers kills them, and loses nothing.
    if [[ $warned || $reason == *walltime* || $reason == SIGUSR1 ]]; then return 75; fi
    if [[ $CANCELLED ]]; then return "${own:-$status}"; fi
    # When a rank dies, srun asks the others to stop. A new start would only die in the same way.
    echo "mpi-rs: error: a rank was killed or crashed (status $status), so the job ends. The usual" \
        "cause is a lack of memory: raise sbatch --mem-per-cpu, and go on with --resume." >&2
    return $status
}

# The same, but a run that stopped early puts its job back in the queue.
run_until_complete() {
    run_mpi_rs "$@" --resume
    local status=$?
    if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${MOST_REQUEUES:-20})) && [[ ! $CANCELLED ]]; then
        scontrol requeue "$(this_job)"
    fi
    return $status
}

# Runs with the rest of the job's time as --time-budget, less a margin for starting and ending ranks.
run_for_the_time_limit() {
    local left seconds margin
    left=$(squeue --noheader --jobs "$(this_job)" --format %L | head -n 1)
    if [[ ! $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        echo "mpi-rs: error: Slurm gives this job's time left as '$left'. Set a limit with sbatch -t." >&2
        return 2
    fi
    local -a part=("${BASH_REMATCH[@]}")
    seconds=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    margin=$((seconds > 12000 ? 122 : 2 + seconds / 100))
    run_mpi_rs "$@" --time-budget "$((seconds > margin ? seconds - margin : 1))s"
}
