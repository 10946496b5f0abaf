"""Standard errors for decisions that rest on several outputs, which may be skewed or rare."""

import numpy as np

from ...core.arrays import Floats, Integers
from ...noise import thresholds
from ...noise.sample import shrunk_variances
from ..context import View

FAR = 1e6  # standard errors, for a difference that is certain


def standard_errors(count: Integers, means: Floats, variances: Floats) -> Floats:
    """Return each mean's standard error.

    A design that hasn't varied yet borrows from the others.
    """
    freedom = np.maximum(count - 1, 0)
    variances = np.nan_to_num(variances)
    if freedom.any():
        weights = np.sqrt(freedom)
        usual = (weights * variances).sum() / weights.sum()
    else:  # with one observation each, all the spread among the designs may be noise
        known = means[np.isfinite(means)]
        usual = known.var() if len(known) else 0
    pooled = shrunk_variances(freedom * variances, freedom, usual, thresholds.POOLED_FOR_SEVERAL)
    return np.sqrt(pooled / np.maximum(count, 1))


def errors_of(view: View, limits: int) -> list[Floats]:
    """Return the standard errors of the objective and of each excess.

    Shared luck cancels when designs are compared with each other. It doesn't when they are compared
    with a limit, as the first `limits` excesses are. It is then known as well as the highest count
    allows.
    """
    outputs = [(view.mean, view.variance), *view.excesses]
    errors = [standard_errors(view.count, *output) for output in outputs]
    for output, paired in enumerate(view.paired_errors or ()):
        if paired is None:
            continue
        if 0 < output <= limits:
            met = view.count / view.count.max()
            paired = np.sqrt((1 - met) * paired**2 + met * errors[output] ** 2)
        errors[output] = paired
    return errors


def in_errors(amounts: Floats, errors: Floats) -> Floats:
    """Return the amounts in units of their standard errors.

    An output with no noise is far from any other value, and meets a limit that it is exactly on.
    One that is missing, since every observation failed, is far over.
    """
    exact = np.where(amounts <= 0, -FAR, FAR)
    is_noisy = (errors > 0) & ~np.isnan(amounts)
    return np.clip(np.divide(amounts, errors, out=exact, where=is_noisy), -FAR, FAR)
