"""Shows a small space to a search as a table of all its designs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Columns, Integers, take_rows
from ...core.streams import stream_ids
from ..context import Context, Plans, View


class Listed:
    """Translates between places in the list and the run's rows, which only tried designs have."""

    def __init__(self, context: Context, designs: Columns) -> None:
        self._outer = context
        self._designs = designs
        ids = stream_ids(designs)
        self._all = np.arange(len(ids))
        self._order = np.argsort(ids)
        self._ids = ids[self._order]
        self._places = np.empty(0, np.int64)
        seed = int(context.view.tie_breakers[0] * 2**53)
        self._tie_breakers = np.random.default_rng(seed).random(len(ids))

    def find(self, designs: Columns) -> Integers:
        """Return each design's place in the list, or -1 if it has none."""
        ids = stream_ids(designs)
        found = np.minimum(np.searchsorted(self._ids, ids), len(self._ids) - 1)
        return np.where(self._ids[found] == ids, self._order[found], -1)

    def _all_places(self) -> Integers:
        """Return the place in the list of each of the run's designs, or -1 if it has none."""
        known = len(self._places)
        if known < len(self._outer.view):
            new = self.find(take_rows(self._outer.table(), slice(known, None)))
            self._places = np.r_[self._places, new]
        return self._places

    def places_of(self, rows: Integers) -> Integers:
        places = self._all_places()[rows]
        return places[places >= 0]

    def rows_of(self, places: Integers) -> Integers:
        rows = self._spread(self._outer.view.designs, -1)[places]
        return rows[rows >= 0]

    def _spread(self, values: NDArray, untried: float = np.nan) -> NDArray:
        whole = np.full(len(self._all) + 1, untried, values.dtype)
        whole[self._all_places()] = values
        return whole[:-1]

    def context(self) -> Context:
        """Return the run's context, with a row for each listed design."""
        outer = self._outer
        spread = self._spread
        view = self._outer.view
        listed = View(
            self._all,
            spread(view.count, 0),
            spread(view.issued, 0),
            spread(view.mean),
            lambda: spread(view.variance),
            self._tie_breakers,
            [(spread(means), spread(variances)) for means, variances in view.excesses],
            self.places_of(view.outliers),
        )
        planned = None if outer.planned is None else self.places_of(outer.planned)
        return replace(outer, view=listed, planned=planned, luck=None)

    def translate(self, make_plans: Callable[[Context], Plans]) -> Plans:
        """Run a procedure on the list, and yield its plans with the designs by their values."""
        inner = self.context()
        for plan in make_plans(inner):
            yield plan._replace(designs=take_rows(self._designs, plan.designs))
            inner.update_from(self.context())
