"""The model-based search, for tables, spaces and fronts. docs/methods.md has its steps.

Each round fits a Gaussian process to every output, and samples where that tells most about the
answer. This is stochastic kriging (Ankenman, Nelson and Staum, 2010) on a moving region. What
tells most depends on the goal, and a subclass says that: `best_search.py` or `front_search.py`.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Integers, first_occurrences
from ..context import Plan, no_integers
from ..ranking import best, levelled
from . import tuning
from .candidates import Candidates, InTable
from .evidence import Evidence
from .output_model import OutputModel
from .own_data import allowed_chances
from .search import Search
from .surface import Kind
from .survey import survey


@dataclass
class Favourites:
    #: The designs around which the next round looks.
    seeds: Integers = field(default_factory=no_integers)


@dataclass
class ModelSearch(Search):
    """The steps that don't depend on the goal."""

    candidates: Candidates
    #: The fewest observations of each design of the initial design, where the budget is large.
    initial_each = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.favourites = self.context.state(Favourites)
        self.in_table = isinstance(self.candidates, InTable)
        self.candidates.shares_luck = not self.procedure.goal.limits  # until their kind is known
        self.note = (
            "Designs were judged on their neighbours' observations too, so a runner-up's own mean "
            "may be better."
        )
        if self.in_table:
            factors = ", ".join(self.candidates.coordinates.names)
            self.note = f"guided learnt from {factors}. {self.note}"

    @property
    def shares_luck(self) -> bool:
        """Whether a space's designs get common random numbers.

        They don't under a limit on a 0/1 output, whose level needs as many scenarios as it can get.
        """
        return self.paired and not allowed_chances(self.context.view, self.procedure.goal.limits)

    def races_afresh(self) -> bool:
        # In a table under --crn, only equal counts share their noise. An earlier winner must be
        # tried again.
        return not self.in_table and (self.shares_luck or self.procedure.continuing)

    def numbered(self, plan: Plan) -> Plan:
        apart = self.paired and not (self.in_table or self.shares_luck)
        return plan._replace(blocks=np.arange(len(plan.designs))) if apart else plan

    @property
    def scarce(self) -> bool:
        """Whether observations are so few that each deserves more computing."""
        return self.context.budget <= tuning.SCARCE

    @property
    def batch(self) -> int:
        """The observations of a round, where they are scarce."""
        return max(1, -(-self.context.budget // tuning.SCARCE_ROUNDS))

    def rounds(self) -> int:
        return max(2, -(-(self.context.remaining - self.race_budget()) // self.batch))

    def evidence(self, with_earlier: bool = True) -> Evidence:
        earlier = self.start.earlier if with_earlier else None
        self.candidates.shares_luck = self.shares_luck
        return Evidence(self.context, self.procedure, self.candidates, earlier)

    def fit(self, evidence: Evidence, restarts: bool) -> list[OutputModel]:
        """Fit the chosen rows. Where observations are scarce, two kinds of surface compete."""
        if self.scarce:
            return evidence.fit(tuning.SCARCE_STEPS, True, (Kind.ROUGH, Kind.SMOOTH))
        # The optimiser needs a run of steps to learn its way, so some rounds keep the parameters.
        due = self.context.position.round % tuning.REFIT_EVERY == 1 % tuning.REFIT_EVERY
        steps = tuning.STEPS if due else 0
        return evidence.fit(steps, restarts and due, (Kind.ROUGH,))

    def _initial_size(self) -> tuple[int, int]:
        """Return how many designs the initial design has, and the observations of each."""
        budget = self.context.budget
        k = len(self.context.view)
        size = int(tuning.INITIAL_SHARE * budget)
        least = 1 if self.scarce else self.initial_each
        if self.start.is_second_opinion:
            size *= 2
        if self.scarce:
            given = len(self.start.earlier.values) if self.start.earlier else 0
            size = int(tuning.SCARCE_INITIAL_SHARE * (budget - given))
            size = max(min(size, tuning.LARGEST_SCARCE_INITIAL), self.batch)
        if self.in_table:
            most = min(k, tuning.LARGEST_INITIAL)
            least = max(least, 2 if budget >= tuning.AMPLE * k else 1)
        else:
            factors = len(self.candidates.coordinates.names)
            most = tuning.SMALLEST_INITIAL + tuning.INITIAL_A_FACTOR * factors
        count = max(min(size // least, most), self.top)
        each = max(1, size // count)
        return count, min(each, tuning.MOST_INITIAL_EACH) if self.in_table else each

    def initial_design(self) -> Plan:
        view = self.context.view
        usable = self.candidates.usable()
        count, each = self._initial_size()
        first = first_occurrences(np.r_[self.start.around, self.start.first])
        designs = first = first[usable[first]]
        enough = min(count, max(tuning.SMALLEST_INITIAL, count // 2))
        if self.start.is_second_opinion and not self.scarce:
            drawn = self.candidates.anywhere(count, self.context.rng)
            designs = first_occurrences(np.r_[first, drawn])
        # An earlier run's designs may do.
        elif np.count_nonzero(view.count >= each) < enough:
            drawn = self.candidates.anywhere(count, self.context.rng)
            designs = np.r_[first, np.flatnonzero(usable & (view.issued > 0)), drawn]
            # However many designs are given, some come from elsewhere.
            designs = first_occurrences(designs)[: max(count, len(first) + count // 4)]
        issued = np.r_[view.issued, 0][np.minimum(designs, len(view))]
        return self.candidates.plan(designs, np.maximum(each - issued, 0))

    def explore(self, size: int) -> Plan:
        if self.in_table:
            view = self.context.view.where(~self.context.view.dropped)
            designs = view.designs[best(-view.issued, view.tie_breakers, size)]
        else:
            self.candidates.usable()
            designs = self.candidates.anywhere(min(size, tuning.FITTED), self.context.rng)
        return self.candidates.plan(designs, levelled(0 * designs, size))

    def learn(self) -> bool:
        view = self.context.view
        coordinates = self.candidates.coordinates
        if not self.in_table or not coordinates.names:
            return not self.in_table
        # With enough for every design, a weak trend isn't worth following. With very little, there
        # is no telling, and nothing better to do.
        evidence = self.evidence(with_earlier=False)
        ample = view.issued.sum() + self.context.remaining >= tuning.AMPLE * len(view)
        rows = evidence.rows
        if len(evidence.tried) < (3 if ample else tuning.FEWEST_TO_JUDGE):
            return not ample
        places = np.flatnonzero(np.isin(rows.designs, evidence.tried))
        order = np.argsort(view.tie_breakers[rows.designs[places]])
        places = places[order[: tuning.LARGEST_INITIAL]]
        noises = rows.variances[places] / rows.counts[places, None] * (not self.paired)
        surveys = (
            survey(coordinates, rows.designs[places], rows.means[places, output], noises[:, output])
            for output in range(1 + len(self.procedure.goal.tracked))
        )
        return any(
            found.structured and (found.explained > tuning.WEAK or not ample) for found in surveys
        )
