"""The greedy procedures of Li, Fan and Hong: explore first, then sample the leader.

- `greedy` observes every design once, and then always the one with the best mean.
- `efg`, explore-first greedy, spends most of the budget equally before that.
- `efg+` starts with a seeding phase that ranks the designs, and explores the better ones more.
- `efg++` gives the leader a whole stage of observations at a time, so that workers can share it.
- `async-efg++` doesn't wait for a stage to end.

The default shares and number of groups are the paper's.
"""

from fractions import Fraction

import numpy as np

from ...errors import InputError
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Accepts, DirectProcedure, Situation, Traits, exact
from ..ranking import groups_by_rank
from ..raw_sampler import RawSampler
from . import greedy_phases

SEEDING_SHARE = 0.2
GREEDY_SHARE = 0.1
MOST_GROUPS = 11
LARGEST_DEFAULT_STAGE = 400
BUDGET_PER_STAGE_OBSERVATION = 2500  # at the default shares, 250 stages or more


class Greedy(DirectProcedure):
    accepts = Accepts(top=True)
    traits = Traits(spare_share=0.09)
    direct_phase = "greedy"

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.share_out(options)

    def share_out(self, options: ProcedureOptions) -> None:
        """Set the sizes of the phases before the greedy one."""
        self.require(self.k)
        #: The observations of each design in the exploration, on average.
        self.n0 = 1

    def plans(self, context: Context) -> Plans:
        if context.once("exploration"):
            yield Plan(context.view.designs, self.n0)

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        greedy_phases.in_stages(context, raw, self.top, 1)


class Efg(Greedy):
    accepts = Accepts(tuning=("greedy_share",), top=True)

    def share_out(self, options: ProcedureOptions) -> None:
        self.require(self.k)
        greedy = GREEDY_SHARE if options.greedy_share is None else options.greedy_share
        self.n0 = self.each(1 - exact(greedy))
        self.parameters = {"greedy_share": greedy}

    def each(self, share: Fraction) -> int:
        """Return the observations that each design gets from a share of the budget."""
        return max(1, int(share * self.budget / self.k))


class EfgPlus(Efg):
    """A seeding phase ranks the designs, and better groups get more of the exploration."""

    accepts = Accepts(tuning=("seeding_share", "greedy_share", "groups"), top=True)

    def share_out(self, options: ProcedureOptions) -> None:
        seeding = SEEDING_SHARE if options.seeding_share is None else options.seeding_share
        greedy = GREEDY_SHARE if options.greedy_share is None else options.greedy_share
        exploration = 1 - exact(seeding) - exact(greedy)
        if seeding == 0:
            raise InputError(
                f"--seeding-share 0 leaves {self.name} nothing to rank by. Raise it, or use efg."
            )
        if exploration <= 0:
            raise InputError(
                f"--seeding-share {seeding} and --greedy-share {greedy} leave nothing for "
                "exploration. Make them add up to less than 1."
            )
        self.require(2 * self.k)
        each_in_all = self.budget // self.k
        self.n0 = min(self.each(exploration), each_in_all - 1)
        self.n_seeding = min(self.each(exact(seeding)), each_in_all - self.n0)

        # G groups of doubling size need 2^G - 1 designs, and G observations a design.
        most = min((self.k + 1).bit_length() - 1, self.n0)
        self.groups = options.groups or min(most, MOST_GROUPS)
        if self.groups > most:
            raise InputError(
                f"--groups {self.groups} needs at least {2**self.groups - 1:,} designs and "
                f"{self.groups} exploration observations a design, but there are {self.k:,} and "
                f"{self.n0}. Use --groups {most} or fewer."
            )
        self.parameters = {"seeding_share": seeding, "greedy_share": greedy, "groups": self.groups}

    def plans(self, context: Context) -> Plans:
        if context.once("seeding"):
            yield Plan(context.view.designs, self.n_seeding, seeding=True)
        if context.once("exploration"):
            sizes, counts = self.exploration_groups()
            groups = groups_by_rank(context.seeding, context.view.tie_breakers, sizes[:-1])
            yield Plan(context.view.designs, np.array(counts).take(groups))

    def exploration_groups(self) -> tuple[list[int], list[int]]:
        """Return each group's number of designs and their exploration count, best group first.

        Groups double in size and get equal budgets.
        """
        parts = 2**self.groups - 1
        sizes = [self.k * 2**r // parts for r in range(self.groups - 1)]
        counts = [self.n0 * parts // (self.groups * 2**r) for r in range(self.groups)]
        return [*sizes, self.k - sum(sizes)], counts


class EfgPlusPlus(EfgPlus):
    """The leader gets a whole stage of observations at a time, shared among the workers."""

    accepts = Accepts(tuning=(*EfgPlus.accepts.tuning, "stage", "batch"), top=True)
    traits = Traits(spare_share=0.14)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        if options.batch:
            self.stage = options.batch * situation.workers
        elif options.stage:
            self.stage = options.stage
        else:
            affordable = max(self.budget // BUDGET_PER_STAGE_OBSERVATION, 1)
            self.stage = min(affordable, LARGEST_DEFAULT_STAGE)
        self.parameters["stage"] = self.stage

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        greedy_phases.in_stages(context, raw, self.top, self.stage)


class AsyncEfgPlusPlus(EfgPlusPlus):
    """A worker that finishes gets its next batch at once, from whichever design leads then."""

    traits = Traits(waits=False)

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        batch = max(1, self.stage // raw.workers)
        greedy_phases.asynchronously(context, raw, self.top, batch)
