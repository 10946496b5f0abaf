"""What a procedure is: what it is told, what it declares, and what it proposes.

A new procedure needs `plans`. It may add a constructor, which checks its options, and `rank`.
`published/ocba.py` is a short example, and `context.py` has the rules that plans follow.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ..core.arrays import Columns, Floats, Integers
from ..errors import InputError
from ..options.groups import DEFAULT_BUDGET_PER_DESIGN, ProcedureOptions
from ..options.outputs import group_size, read_limits, summaries_named
from ..results.warnings import Caveat
from .context import Context, Plans, no_integers
from .goals.front import Front
from .goals.goal import Best, Goal
from .goals.within_limits import WithinLimits
from .ranking import RUNNERS_UP, best
from .raw_sampler import RawSampler

if TYPE_CHECKING:
    from ..designs.spaces.drawing import Drawer

UNLIMITED = 2**62  # the budget of a run that has none
LARGEST_BUDGET = 2**53  # beyond which a float can't count

# The baseline and the winner each get this share of the budget for their comparison. More narrows
# the interval of the gain, and leaves less for finding the winner.
COMPARED_SHARE = 0.05
FEWEST_COMPARED = 10
MOST_COMPARED = 100_000
COMPARED_WITHOUT_BUDGET = 200


class EarlierResults(NamedTuple):
    """The results that --start-from gives, with a row each."""

    #: Rows of the table, or a space's designs by their values.
    designs: Integers | Columns
    counts: Integers
    #: A column for the objective, and one for each excess. Smaller is better, and NaN is unknown.
    values: Floats


@dataclass(frozen=True)
class Hints:
    """What --baseline, --continue-from and --start-from tell of the designs, by their rows."""

    #: The baseline, or the design that is most like it.
    baseline_rows: Integers = field(default_factory=no_integers)
    earlier_winners: Integers = field(default_factory=no_integers)
    #: The designs to try early.
    first_designs: Integers = field(default_factory=no_integers)
    earlier_results: EarlierResults | None = None
    #: The counts that a continued run begins with, of all designs that haven't dropped out.
    earlier_counts: Integers = field(default_factory=no_integers)


@dataclass(frozen=True)
class Situation:
    """All that a procedure is told when it is built, besides its options.

    A procedure takes what it needs and doesn't keep the rest, since a study pickles it.
    """

    k: int
    workers: int
    #: Returns the table of designs, which a built-in problem makes only when it is asked.
    table: Callable[[], Columns]
    #: The columns that no procedure may learn from.
    withheld: Collection[str] = ()
    #: It makes the designs of a space, of which the table then has the first k.
    drawer: "Drawer | None" = None
    #: Whether the true means and variances are known.
    has_truth: bool = False
    #: Whether outputs that --define gives without simulating can rule designs out.
    has_known_outputs: bool = False
    hints: Hints = field(default_factory=Hints)
    #: For a user's procedure in a study: a name that tells it from the others, and its place among
    #: the functions that every rank was given.
    label: str | None = None
    function_place: int = 0


@dataclass(frozen=True)
class Accepts:
    """The options that a kind of procedure takes. `build_procedure` refuses the others."""

    #: Those of `TUNING_OPTIONS` that it reads.
    tuning: tuple[str, ...] = ()
    #: A --top over 1.
    top: bool = False
    #: Limits, trade-offs, percentiles and ratios, all of which it leaves to its goal to judge.
    any_goal: bool = False
    #: Whether it plans from whatever counts it finds. It can then continue an earlier run, go on
    #: while results are under way, keep to a time budget and stop when sure.
    any_counts: bool = False
    #: Why common random numbers would be unsound, if they would.
    objection_to_crn: str = ""


@dataclass(frozen=True)
class Traits:
    """How a kind of procedure samples, as far as the rest of a run must allow for that."""

    #: If not, it decides its own sample size, and the budget is only a cap.
    fixed_budget: bool = True
    #: Whether it fits models, and so need not try every design. It then takes --start-from.
    searches: bool = False
    #: Whether it reads `Context.truth`.
    needs_truth: bool = False
    #: Whether workers must wait for each other many times, unless the run is asynchronous.
    waits: bool = True
    #: Whether a design's observation numbers may have gaps.
    skips_numbers: bool = False
    #: Whether it may be run ahead on a copy of its state, to see what it will ask for.
    rehearsable: bool = True
    #: The share of the budget that may be computed ahead and never used.
    spare_share: float = 0.035


@dataclass(frozen=True)
class Guarantee:
    """What a procedure promises of its selection, and on which assumptions."""

    statement: str
    assumptions: str
    delta: float | None
    alpha: float


@dataclass(frozen=True)
class Proposal:
    """All that a procedure has to say once the sampling has ended."""

    #: The name of the procedure that made the plans, which may have been chosen by another.
    procedure: str
    #: The selected designs, best first, and then runners-up; or a front. It is empty if no design
    #: can be selected.
    ranking: Integers
    #: The designs that it has kept, if it promises anything of them.
    survivors: Integers | None = None
    #: Under --until-sure: the level at which the selected designs are sure.
    sure_level: float | None = None
    #: What a reader of the result should know.
    notes: Sequence[str] = ()
    warnings: Sequence[Caveat] = ()


@dataclass(frozen=True)
class BudgetSplit:
    """The parts of a budget: the selection's, and those of the comparison with a baseline."""

    #: The budget of the whole run, or None if it has no limit.
    whole: int | None
    #: The fresh observations that the baseline gets, and as many for the winner.
    compared: int = 0
    #: Those that the baseline gets first, to choose the design of a front that it should meet.
    compared_first: int = 0

    @property
    def for_comparison(self) -> int:
        return 2 * self.compared + self.compared_first

    @property
    def for_selection(self) -> int:
        if self.whole is None:
            return UNLIMITED
        return self.whole - self.for_comparison


class Procedure(ABC):
    """A rule for spending a budget. Building one checks its options, before anything runs.

    It doesn't change once it is built, and so serves any number of runs. What it must remember of
    one, it keeps in `Context.state`.
    """

    accepts = Accepts()
    traits = Traits()
    guarantee: Guarantee | None = None

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        self.name = options.procedure
        self.k = situation.k
        self.top = options.top
        if self.top > self.k:
            raise InputError(f"--top {self.top} is more than the {self.k:,} designs. Lower it.")
        self.goal = goal_of(options)
        #: Whether the run begins with shared streams, and whether the user has left that open.
        self.paired = options.crn
        self.may_stop_sharing = "crn" in options.left_open
        self.continuing = bool(options.continue_from)
        self.until_sure = options.until_sure
        self.split = split_budget(options, self.k, self.traits.fixed_budget)
        self.budget = self.split.for_selection
        self._confirm = options.confirm
        #: The settings as resolved. They are stored, and must not change on resuming.
        self.parameters: dict[str, Any] = {}
        #: The observations that count as one in its view and its plans. A percentile needs several.
        self.group = group_size(options.summaries) if self.accepts.any_counts else 1
        #: Whether it wants `Context.known`.
        self.uses_known = situation.has_known_outputs and self.accepts.any_counts
        #: Whether idle workers may compute what it will probably ask for. A forecast can guess only
        #: an objective's mean.
        self.looks_ahead = not (options.trade_off or options.summaries or self.uses_known)

    @abstractmethod
    def plans(self, context: Context) -> Plans:
        """Yield what to sample next, until the budget is spent."""

    def rank(self, context: Context) -> Integers:
        """Return the `top` selected designs, best first, and then a few runners-up."""
        return best(context.view.mean, context.view.tie_breakers, self.top + RUNNERS_UP)

    def propose(self, context: Context) -> Proposal:
        """Say what the sampling has found. A run calls this once, after the last plan."""
        ranking = self.goal.conclude(self.rank(context), context.view)
        return Proposal(self.name, ranking)

    def require(self, least: int) -> None:
        """Refuse a budget that leaves the selection fewer observations, or groups of them."""
        least *= self.group
        if self.budget >= least:
            return
        purpose = f"{self.name} on {self.k:,} designs"
        if self.split.compared:
            purpose += ", and the comparison with --baseline"
            # A larger budget has a larger comparison. With a front it takes over a ninth of all,
            # so each of the two designs may get a seventeenth of what the selection does.
            compared = self._confirm or max(FEWEST_COMPARED, least // 17 + 1)
            least += 2 * compared
            if self.split.compared_first:
                least += _compared_first(compared)
        per_design = -(-least // self.k)
        message = (
            f"a budget of {self.split.whole:,} is too small for {purpose}. "
            f"The minimum is {least:,}: use --budget {least}, or -c {per_design}."
        )
        if not self.traits.searches:
            message += " Or leave out --procedure: the default takes any budget."
        raise InputError(message)


class DirectProcedure(Procedure):
    """A procedure that pulls its last phase's observations itself, after any plans.

    A plan for each microsecond observation would ruin the greedy procedures and `kt`, and a user's
    function can't be made to yield plans.
    """

    direct_phase: ClassVar[str]

    def plans(self, context: Context) -> Plans:
        return iter(())

    @abstractmethod
    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        """Carry out the `direct_phase`."""


def goal_of(options: ProcedureOptions) -> Goal:
    limits = read_limits(options.subject_to or [])
    if options.trade_off:
        return Front(options.trade_off, limits)
    if limits:
        return WithinLimits(options.top, limits)
    return Best(options.top, limits)


def split_budget(options: ProcedureOptions, k: int, fixed_budget: bool) -> BudgetSplit:
    per_design = options.budget_per_design or DEFAULT_BUDGET_PER_DESIGN
    budget = options.budget or int(exact(per_design) * k)
    if budget > LARGEST_BUDGET:
        raise InputError(f"a budget of {budget:.3g} can't be counted. Lower -c.")
    is_given = options.budget or options.budget_per_design
    ends_otherwise = options.time_budget or options.until_sure or not fixed_budget
    whole = None if ends_otherwise and not is_given else budget
    if options.baseline is None:
        return BudgetSplit(whole)
    compared = compared_count(options, UNLIMITED if whole is None else whole)
    if options.trade_off:
        return BudgetSplit(whole, compared, _compared_first(compared))
    return BudgetSplit(whole, compared)


def compared_count(options: ProcedureOptions, budget: int) -> int:
    """Return the fresh observations that each design gets in a comparison."""
    if options.confirm:
        return options.confirm
    if budget < UNLIMITED:
        count = int(COMPARED_SHARE * budget)
    elif options.time_budget and not options.until_sure:
        return MOST_COMPARED
    else:
        count = COMPARED_WITHOUT_BUDGET
    if options.until_sure:  # whose budget is only a cap
        count = min(count, COMPARED_WITHOUT_BUDGET)
    fewest = FEWEST_COMPARED
    for summary in summaries_named(options.summaries):
        fewest = max(fewest, 2 * summary.fewest)  # twice what a percentile needs for any interval
    fewest = min(fewest, budget // 6)  # which leaves the selection two thirds
    return min(max(count, fewest, 2), MOST_COMPARED)


def _compared_first(compared: int) -> int:
    return max(2, compared // 4)


def exact(number: float) -> Fraction:
    """Return 0.7 as seven tenths, so that 0.7 * 30 is 21."""
    return Fraction(str(number)).limit_denominator(10**9)
