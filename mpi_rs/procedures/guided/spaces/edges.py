"""The warning `on-a-bound`: the winner is at the end of a range, and beyond it looks better."""

import numpy as np

from ....core.arrays import Floats
from ....designs.spaces.axes import Axis
from ....results.warnings import Caveat
from .. import tuning
from ..history import History
from ..threads import on_one_thread
from .cloud import Cloud, Frame
from .cloud_search import CloudSearch
from .steering import Outlook

MOST_NAMED = 5


@on_one_thread()
def on_a_bound(search: CloudSearch, winner: int) -> list[Caveat]:
    geometry = search.geometry
    evidence = search.evidence(History.of(search.context))
    axes = [axis for axis in geometry.space.axes if not axis.categorical]
    centre, levels = evidence.units[winner], evidence.levels[winner]
    # A factor that is unused, or held at zero by its branch, is at an end on purpose.
    in_branches = {name for _, mark in geometry.drawer.branches.marks for name in mark.factors}
    absent = geometry.space.absent(np.nan_to_num(search.points[[winner]]))[0]
    in_branches |= {geometry.space.axes[place].name for place in np.flatnonzero(absent)}
    ends = [
        place
        for place, axis in enumerate(axes)
        if axis.levels is None
        and not (axis.whole and axis.high == 1 and axis.first == 0)  # a switch has no beyond
        and axis.name not in in_branches
        and min(centre[place], 1 - centre[place]) <= (0 if axis.discrete else tuning.NEAR_THE_END)
    ]
    if not ends or len(evidence.history.designs) < 5:
        return []
    offsets = evidence.units[evidence.history.designs] - centre
    spread = np.maximum(offsets.std(axis=0), 1e-5)
    if clouds := search.clouds():
        covariance = clouds[0].covariance
    else:  # the space was listed, so its nearest tried designs stand in for a cloud
        nearest = np.argsort(((offsets / spread) ** 2).sum(axis=1), kind="stable")
        covariance = np.diag((offsets[nearest[: 10 * len(axes) + 20]] ** 2).mean(axis=0))
    shares = np.zeros(geometry.sizes.sum())
    shares[levels] = 1
    pressed: set[int] = set()
    further_widths = tuning.FURTHER_BOUND_WIDTHS if evidence.paired else ()
    for width in (*tuning.BOUND_WIDTHS, *further_widths):
        frame = Frame(geometry, Cloud(centre, width**2 * covariance, shares), 3 * spread)
        outlook = Outlook(frame, evidence, 0)
        weights = np.r_[1, outlook.step().multipliers]
        pressed |= {place for place in ends if _improves_outward(outlook, weights, place)}
    found = [_beyond(axes[place], upper=centre[place] > 0.5) for place in sorted(pressed)]
    if not found:
        return []
    more = f" and {len(found) - MOST_NAMED} more" * (len(found) > MOST_NAMED)
    message = (
        "The selected design is at the end of a range, and the observations suggest better ones "
        f"with {', '.join(found[:MOST_NAMED])}{more}. If such designs are possible, widen the "
        "range, and go on with --continue-from."
    )
    return [Caveat(code="on-a-bound", message=message)]


def _improves_outward(outlook: Outlook, weights: Floats, place: int) -> bool:
    """Say whether the objective, plus the limits that bind, falls as one factor nears its end."""
    frame = outlook.frame
    # One width inward, with the others giving way as far as the constraints need.
    aim, spreads = frame.centre.copy(), frame.spread.copy()
    aim[place] += np.copysign(spreads[place], 0.5 - aim[place])
    spreads[place] *= 1e-3
    path = frame.centre + np.outer([0, 0.01, 1], outlook.inside(aim, spreads) - frame.centre)
    terms = outlook.near.terms_at(path, np.tile(outlook.levels, (3, 1)))
    slope, rise = 100 * (terms[1] - terms[0]), terms[2] - terms[0]
    coefficients = weights @ [model.coefficients for model in outlook.models]
    error = np.sqrt(max(slope @ outlook.models[0].covariance @ slope, 0))
    least = tuning.BOUND_LEAST_SHARE * abs(rise @ coefficients)
    needed = max(tuning.BOUND_STANDARD_ERRORS * error, least)
    return bool(slope @ coefficients > needed)


def _beyond(axis: Axis, upper: bool) -> str:
    end = axis.values(np.array([axis.high if upper else axis.low]))[0]
    return f"{axis.name} {'above' if upper else 'below'} {end:g}"
