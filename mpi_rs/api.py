"""The Python interface."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from .core.work import Functions, distinct_functions
from .engines.engine import Engine
from .engines.launch import launch
from .errors import InputError, ResultWarning
from .process import launcher

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .reports.readable import Result, StudyResult

Simulator = Callable[..., Any] | str
Procedure = Callable[..., Any] | str


class _SharedOptions(TypedDict, total=False):
    command: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    header_line: int | None
    objective: str | None
    minimize: bool
    factors: str | Sequence[str] | None
    groups: int | None
    stage: int | None
    batch: int | None
    delta: float | None
    alpha: float | None
    first_stage: int | None
    top: int
    subject_to: str | Sequence[str] | None
    trade_off: str | Mapping[str, str] | None
    crn: bool
    asynchronous: bool
    until_sure: bool
    define: Mapping[str, str] | None
    seed: int | None
    output: str | PathLike[str] | None
    overwrite: bool
    resume: bool
    checkpoint_every: float | None
    walltime: str | None
    arguments: Mapping[str, Any] | None
    isolate: bool
    persistent: bool
    workdir: str | PathLike[str] | None
    template: str | Sequence[str] | None
    result_file: str | None
    link: str | Sequence[str] | None
    stdin: str | None
    read: Mapping[str, str] | None
    success_status: str | Sequence[int] | None
    largest_seed: int | None
    missing: str | None
    retries: int
    on_failure: str | float
    workers: int | None
    audit: bool
    stuck_after: float
    simulation_timeout: float | None
    quiet: bool
    config: str | PathLike[str] | None


class SelectOptions(_SharedOptions, total=False):
    problem: str | None
    procedure: Procedure
    budget_per_design: float | None
    c: float | None
    budget: int | None
    seeding_share: float | None
    greedy_share: float | None
    time_budget: str | None
    baseline: str | int | Mapping[str, Any] | None
    confirm: int | None
    labels: Mapping[str, str] | None
    verbose: bool
    truth: bool
    keep_observations: bool
    continue_from: "str | PathLike[str] | Result | None"
    start_from: Any
    scenarios: Mapping[str, Mapping[str, Any]] | None


class StudyOptions(_SharedOptions, total=False):
    problem: str | Sequence[str] | None
    procedure: Procedure | Sequence[Procedure]
    budget_per_design: float | Sequence[float] | None
    c: float | Sequence[float] | None
    budget: int | Sequence[int] | None
    seeding_share: float | Sequence[float] | None
    greedy_share: float | Sequence[float] | None
    replications: int
    true_mean: str | None
    sequential: bool
    part: str | None


def select(
    simulator: Simulator | None = None,
    designs: Any = None,
    *,
    comm: Any = None,
    executor: "Executor | None" = None,
    **options: Unpack[SelectOptions],
) -> "Result":
    """Find the design with the highest mean, or the lowest with `minimize=True`.

    `simulator` is a function `simulate(design, rng)` that returns one observation, or its
    "FILE.py:NAME". `designs` is a list of mappings, a dict of columns, a NumPy array, a pandas
    DataFrame, a file name, a `grid` or a `space`. The keywords mirror the command line's options,
    but no file is written unless `output` is given. `procedure` may be a function of a
    `Sampler`.

    Under mpiexec every rank calls this, and every rank gets the result or the exception.
    Rank 0's designs and options are the ones used. `comm` takes the place of COMM_WORLD. Without
    mpiexec, `workers=N` starts N workers on this machine.

    With `executor`, a `concurrent.futures.Executor` simulates, and no MPI is needed. `workers`
    is then the number of tasks under way, by default one for each of this machine's cores.

    >>> def simulate(design, rng):
    ...     return rng.normal(-abs(design["stock"] - 7), 0.5)
    >>> result = select(simulate, [{"stock": s} for s in range(20)], seed=1, quiet=True)
    >>> result.selected.design, result.observations
    ({'stock': 7}, 2000)
    """

    if executor is not None and comm is not None:
        raise InputError("executor and comm each say where to simulate. Keep one of them.")
    return _launch("run", simulator, designs, comm, dict(options), executor)


def study(
    simulator: Simulator | None = None,
    designs: Any = None,
    *,
    comm: Any = None,
    **options: Unpack[StudyOptions],
) -> "StudyResult":
    """Repeat selections to measure how often procedures choose well.

    Problems, procedures, budgets and shares may be lists; each combination is a cell. To score
    your own model, name the column of its true means with `true_mean`.

    >>> result = study(problem="sc-cv:k=8,gap=3", procedure=["ea", "efg"], replications=20,
    ...                seed=1, quiet=True)
    >>> [(cell.procedure, cell.pcs) for cell in result.cells]
    [('ea', 1.0), ('efg', 1.0)]
    """

    return _launch("study", simulator, designs, comm, dict(options))


def _launch(
    command: str,
    simulator: Any,
    designs: Any,
    comm: Any,
    options: dict[str, Any],
    executor: "Executor | None" = None,
) -> Any:
    from .reports.readable import readable
    from .results.warnings import warn_of

    functions = Functions(simulator, distinct_functions(options.get("procedure")))

    def lead(engine: Engine) -> Any:
        from .launching.choice_of_job import carry_out, select_on_executor
        from .options.settings import with_config

        given = with_config({"simulator": simulator, "designs": designs, **options})
        if executor is not None:
            return select_on_executor(given, executor, functions)
        return carry_out(command, given, engine)

    try:
        result = readable(launch(lead, functions, alone=executor is not None, comm=comm))
    except Exception as error:
        if hasattr(error, "result"):
            error.result = readable(error.result)
        raise
    # Every rank warns, so that a filter acts alike on all of them, but only one prints.
    formatter = warnings.formatwarning
    if comm.rank if comm else launcher.is_later_rank():
        warnings.formatwarning = lambda *given, **named: ""
    try:
        warn_of(result.warnings, stacklevel=3)
    except ResultWarning as error:  # a filter has made it an error, which mustn't cost the result
        error.result = result
        raise
    finally:
        warnings.formatwarning = formatter
    return result


def load(path: str | PathLike[str]) -> "Result | StudyResult":
    """Read a stored run or study, finished or not. MPI isn't needed.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stored = select(problem="em-cv:k=10", seed=1, output=f"{folder}/run.h5", quiet=True)
    ...     load(f"{folder}/run.h5").selected == stored.selected
    True
    """
    from .reports.readable import readable
    from .storage import hdf5

    return readable(hdf5.read(path)[0])


def replay(
    simulator: Simulator,
    design: Mapping[str, Any],
    *,
    seed: int,
    index: int | None = None,
    observation: int,
    replication: int = 0,
    crn: bool = False,
    confirmation: bool = False,
    objective: str | None = None,
    arguments: Mapping[str, Any] | None = None,
    retry: int = 0,
    isolate: bool = False,
    define: Mapping[str, str] | None = None,
) -> float:
    """Compute one observation again, in this process. A simulator's failure spells out the call.

    `index` is the design's row in its table. Leave it out for a design of a space, whose random
    streams follow its values. Give `crn=result.settings["crn"]`, which is true for a run that
    named no procedure, even if it went on with separate streams.

    >>> def simulate(design, rng):
    ...     return design["stock"] + rng.random()
    >>> 3 < replay(simulate, {"stock": 3}, seed=1, index=3, observation=17) < 4
    True
    """
    given = dict(locals())
    from .running.replaying import replay_observation

    return replay_observation(given)
