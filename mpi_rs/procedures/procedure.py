"""The base class of all procedures, with the traits that tell other code how to treat each."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..core.arrays import Columns, Floats, Integers
from ..core.work import Functions
from ..errors import InputError
from ..options.groups import DEFAULT_BUDGET_PER_DESIGN, ProcedureOptions
from ..options.outputs import group_size, summaries_named
from ..results.warnings import Caveat
from .context import Context, Plans
from .goals import goal_of
from .ranking import RUNNERS_UP, best
from .raw_sampler import RawSampler
from .view import View

# The baseline and the winner each get this share of the budget for their comparison. More narrows
# the interval of the gain, and leaves less for finding the winner.
COMPARED_SHARE, FEWEST_COMPARED, MOST_COMPARED, COMPARED_WITHOUT_BUDGET = 0.05, 10, 100_000, 200


class EarlierResults(NamedTuple):
    """The results that --start-from gives, with a row each."""

    #: Rows of the table, or a space's designs by their values.
    designs: Integers | Columns
    counts: Integers
    #: A column for the objective, and one for each excess. Smaller is better, and NaN is unknown.
    values: Floats


class Procedure(ABC):
    """A rule for spending a budget. Building one checks its options, before anything runs."""

    UNLIMITED: ClassVar[int] = 2**62
    #: The options that it reads, besides the budget.
    reads: ClassVar[tuple[str, ...]] = ()
    selects_several: ClassVar[bool] = False
    #: Why common random numbers would be unsound, if they would.
    objection_to_crn: ClassVar[str] = ""
    #: If not, the budget is only a cap.
    fixed_budget: ClassVar[bool] = True
    #: The share of the budget that may be computed ahead and never used.
    spare_share: ClassVar[float] = 0.035
    #: Whether it may be run ahead on a copy of its state, to see what it will ask for.
    rehearsable: ClassVar[bool] = True
    #: Whether idle workers may compute what it will probably ask for.
    looks_ahead = True
    #: Whether it takes limits and trade-offs.
    judges_outputs: ClassVar[bool] = False
    #: Whether workers must wait for each other many times, unless the run is asynchronous.
    waits: ClassVar[bool] = True
    #: The phase in which it samples without plans, after all of them.
    direct_phase: ClassVar[str] = ""
    #: Whether it can start from an earlier run's observations.
    continues: ClassVar[bool] = False
    #: The procedure that --continue-from uses after this one, unless another is named.
    continued_by: ClassVar[str] = "adaptive"
    #: Whether it fits models, and so need not try every design.
    searches = False
    #: Whether a design's observation numbers may have gaps.
    skips_numbers: ClassVar[bool] = False
    #: Whether it can decide on the results that have arrived, and so take a time budget.
    need_not_wait: ClassVar[bool] = False
    #: Whether its plans depend on the budget, so that it starts again if there proves to be more.
    plans_by_budget: ClassVar[bool] = True
    #: Whether outputs that are known without simulating may rule designs out.
    uses_known = False
    needs_truth: ClassVar[bool] = False
    #: Whether its plans say which design leads.
    names_leaders = False
    #: True means and standard deviations; given only where `needs_truth`.
    oracle: tuple[Floats, Floats]
    #: A search that checks an earlier one's answer starts with a new and larger initial design.
    second_opinion = False

    def __init__(self, k: int, options: ProcedureOptions, workers: int) -> None:
        if options.top > k:
            raise InputError(f"--top {options.top} is more than the {k:,} designs. Lower it.")
        self.name, self.k, self.top = options.procedure, k, options.top
        per_design = options.budget_per_design or DEFAULT_BUDGET_PER_DESIGN
        self.budget = options.budget or int(exact(per_design) * k)
        if self.budget > 2**53:
            raise InputError(f"a budget of {self.budget:.3g} can't be counted. Lower -c.")
        counted = options.budget or options.budget_per_design
        if not counted and (options.time_budget or options.until_sure or not self.fixed_budget):
            self.budget = self.UNLIMITED
        #: The fresh observations that the baseline gets, and as many for the winner. `budget` is
        #: what they leave.
        self.compared = compared_count(options, self.budget) if options.baseline is not None else 0
        self.whole_budget = self.budget if self.budget < self.UNLIMITED else None
        #: Those that the baseline gets first, to choose the design of a front that it should meet.
        self.compared_first = (
            max(2, self.compared // 4) if self.compared and options.trade_off else 0
        )
        self.budget -= (2 * self.compared + self.compared_first) * bool(self.whole_budget)
        self._confirm = options.confirm
        #: A search also looks at the baseline (or its nearest design) and at earlier winners.
        self.baseline_rows = self.earlier_winners = np.empty(0, np.int64)
        #: From --start-from: the rows of the designs to try early, and the results.
        self.first_designs = np.empty(0, np.int64)
        self.earlier_results: EarlierResults | None = None
        #: The settings as resolved. They are stored, and must not change on resuming.
        self.parameters: dict[str, Any] = {}
        self.goal = goal_of(options)
        self.paired, self.continuing = options.crn, bool(options.continue_from)
        #: The observations that count as one in its view and its plans. A percentile needs several.
        self.group = group_size(options.summaries) if self.need_not_wait else 1
        if options.trade_off or options.summaries:  # only an objective's mean can be guessed
            self.looks_ahead = False
        self.prepare(options, workers)
        self.require(1)

    @abstractmethod
    def prepare(self, options: ProcedureOptions, workers: int) -> None: ...

    def plans(self, context: Context) -> Plans:
        """Yield what to sample next, by the rules in `context.py`, until the budget is spent."""
        return iter(())

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        """Carry out the `direct_phase`."""

    def rank(self, context: Context) -> Integers:
        """Return the `top` selected designs, best first, and then a few runners-up."""
        return best(context.view.mean, context.view.tie_breakers, self.top + RUNNERS_UP)

    def eligible(self, context: Context) -> View:
        """Return the designs that may be selected."""
        return context.view

    def chosen(self, context: Context) -> "Procedure":
        """Return the procedure that has made the plans."""
        return self

    def guarantee(self) -> dict[str, Any] | None:
        return None

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        """Look at the designs' columns, before any run."""

    def start_from(self, view: View) -> None:
        """Refuse a continued run whose budget is too small for the designs in this state."""

    def notes(self, context: Context) -> list[str]:
        """Return what a reader of the result should know, once the sampling has ended."""
        return []

    def caveats(self, context: Context, ranking: Integers) -> list[Caveat]:
        """Return the warnings that its ranking calls for."""
        return []

    def hilltops(self, context: Context, winners: Integers) -> Integers:
        """Return designs far from the winners that did well, which a search may have misjudged."""
        return np.empty(0, np.int64)

    def sureness(self, context: Context, ranking: Integers) -> dict[str, Any] | None:
        """Return the `level` at which the selected `designs` are sure, if it keeps track of one."""
        return None

    def survivors(self, context: Context) -> Integers | None:
        """Return the designs that it has kept, if the procedure promises anything of them."""
        return None

    def start(self, functions: Functions) -> None:
        """Get ready on a worker that runs whole replications."""

    def code_digest(self) -> str | None:
        return None

    def require(self, least: int) -> None:
        if self.budget >= (least := least * self.group):
            return
        if self.compared:
            each = self._confirm or max(FEWEST_COMPARED, least // 17 + 1)
            least += 2 * each + max(2, each // 4) * bool(self.compared_first)
        raise InputError(
            f"a budget of {self.whole_budget:,} is too small for {self.name} on {self.k:,} designs"
            f"{', and the comparison with --baseline' * bool(self.compared)}. "
            f"The minimum is {least:,}: use --budget {least}, or -c {-(-least // self.k)}."
            + " Or use --procedure guided, which takes any budget."
            * (not self.searches)
        )


def compared_count(options: ProcedureOptions, budget: int) -> int:
    if options.confirm:
        return options.confirm
    # Twice what a percentile needs for any interval at all.
    fewest = max([FEWEST_COMPARED, *(2 * x.fewest for x in summaries_named(options.summaries))])
    if budget == Procedure.UNLIMITED and options.time_budget and not options.until_sure:
        return MOST_COMPARED
    share = (
        COMPARED_WITHOUT_BUDGET if budget == Procedure.UNLIMITED else int(COMPARED_SHARE * budget)
    )
    if options.until_sure:  # whose budget is only a cap
        share = min(share, COMPARED_WITHOUT_BUDGET)
    return min(max(share, min(fewest, budget // 6), 2), MOST_COMPARED)


def exact(number: float) -> Fraction:
    """Return 0.7 as seven tenths, so that 0.7 * 30 is 21."""
    return Fraction(str(number)).limit_denominator(10**9)
