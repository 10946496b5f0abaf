"""Arithmetic on arrays that is exact where it can be, and knows its rounding error elsewhere.

A number is `Exact` if it is whole or a decimal that a person could have typed. A real factor, a
root, or a float with all its digits in use is `Rounded`. Two rounded numbers are equal if their
errors could explain the difference, so the order of the terms never decides a comparison.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Mask

#: A float with more significant digits than this was computed, and is trusted to `TOLERANCE`.
TYPED_DIGITS, TOLERANCE = 14, 1e-12
MOST_BITS = 4096  # of an exact result; a larger one is rounded, so that 9 ** 9 ** 9 can't stall
_ROUNDING = 4e-16  # of one operation on floats


class Exact(NamedTuple):
    """Fractions, of which either part may be one value for all. A bottom of 0 is infinite."""

    top: Any
    bottom: Any


class Rounded(NamedTuple):
    """Floats, and the most by which each may be off."""

    value: Floats
    error: Floats


Numbers = Exact | Rounded


class _TooLarge(Exception):
    """An exact result would have over `MOST_BITS`."""


def as_typed(number: Any) -> Fraction | None:
    """Return the number that a person means by this one, or None if it has been rounded."""
    if not isinstance(number, float):
        return Fraction(number)
    if not math.isfinite(number):
        return None
    decimal = Decimal(float.__repr__(number))
    whole = number.is_integer() and abs(number) < 2**53
    return Fraction(decimal) if whole or len(decimal.as_tuple().digits) <= TYPED_DIGITS else None


def real(values: Any) -> Rounded:
    values = np.asarray(values, float)
    return Rounded(values, _share(values, TOLERANCE))


def of_values(values: Sequence[Any]) -> Numbers:
    """Return Python numbers as exact ones, unless any has been rounded."""
    ratios = []
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            ratios.append(((value > 0) - (value < 0), 0))
        elif (typed := as_typed(value)) is None:
            return real([_quotient(*_ratio(number)) for number in values])
        else:
            ratios.append(typed.as_integer_ratio())
    tops, bottoms = zip(*ratios, strict=True)
    if 0 < (common := math.lcm(*set(bottoms))) < 2**MOST_BITS:
        tops, bottoms = tuple(top * (common // bottom) for top, bottom in ratios), (common,)
    return Exact(_integers(tops), _integers(bottoms))


def of_integers(values: Any) -> Exact:
    return Exact(np.asarray(values, np.int64), np.ones(1, np.int64))


def _ratio(number: Any) -> tuple[Any, Any]:
    return (number, 1) if isinstance(number, float) else Fraction(number).as_integer_ratio()


def _integers(values: Sequence[int]) -> Any:
    return np.array(values, np.int64 if max(map(abs, values)) < 2**62 else object)


def _bits(values: Any) -> int:
    return max(int(values.max(initial=0)), -int(values.min(initial=0))).bit_length()


def _whole(operation: Any, these: Any, those: Any, bits: int) -> Any:
    """Apply an operation whose result has at most so many bits, on integers that can hold it."""
    if bits > MOST_BITS:
        raise _TooLarge
    if bits < 63 and object not in (these.dtype, those.dtype):
        return operation(these, those)
    return operation(these.astype(object), those.astype(object))


def _product(these: Any, those: Any) -> Any:
    if len(those) == 1 and those[0] == 1:
        return these
    return _whole(np.multiply, these, those, _bits(these) + _bits(those))


def _quotient(top: Any, bottom: int) -> float:
    try:
        return top / bottom
    except (OverflowError, ZeroDivisionError):
        return math.inf if top > 0 else -math.inf if top < 0 else math.nan


def _share(values: Floats, share: float) -> Floats:
    return np.where(np.isfinite(values), share * np.abs(values), 0)


def rounded(numbers: Numbers) -> Rounded:
    if isinstance(numbers, Rounded):
        return numbers
    if object in (numbers.top.dtype, numbers.bottom.dtype):
        parts = (part.astype(object) for part in numbers)
        values = np.frompyfunc(_quotient, 2, 1)(*parts).astype(float)
    else:
        values = numbers.top / numbers.bottom
    return Rounded(values, _share(values, _ROUNDING))


def _result(values: Floats, errors: Floats) -> Rounded:
    """Add an operation's own rounding. A value that may well be zero is taken to be."""
    errors = np.where(np.isfinite(values + errors), errors, 0) + _share(values, _ROUNDING)
    return Rounded(np.where(np.abs(values) <= errors, 0, values), errors)


def _operation(
    exactly: Callable[[Exact, Exact], Exact], roughly: Callable[[Rounded, Rounded], Rounded]
) -> Callable[[Numbers, Numbers], Numbers]:
    def apply(these: Numbers, those: Numbers) -> Numbers:
        if isinstance(these, Exact) and isinstance(those, Exact):
            try:
                return exactly(these, those)
            except _TooLarge:
                pass
        return roughly(rounded(these), rounded(those))

    return apply


def _exact_sum(a: Exact, b: Exact) -> Exact:
    single = len(a.bottom) == len(b.bottom) == 1
    shared = math.gcd(int(a.bottom[0]), int(b.bottom[0])) or 1 if single else 1
    for_a, for_b = (part // _integers([shared]) for part in (b.bottom, a.bottom))
    left, right = _product(a.top, for_a), _product(b.top, for_b)
    top = _whole(np.add, left, right, max(_bits(left), _bits(right)) + 1)
    if (infinite := (a.bottom == 0) & (b.bottom == 0)).any():
        top = np.where(infinite, sign(a) * (sign(a) == sign(b)), top)
    return Exact(top, _product(a.bottom, for_a))


def _exact_power(base: Exact, exponent: Exact) -> Exact:
    if not exponent.bottom.all() or (exponent.top % exponent.bottom != 0).any():
        raise _TooLarge  # a root has no end of digits
    powers = exponent.top // exponent.bottom
    most = max(int(powers.max(initial=0)), -int(powers.min(initial=0)))
    top, bottom = (_whole(np.power, part, abs(powers), max(1, _bits(part)) * most) for part in base)
    result = Exact(top, bottom[:1] if len(base.bottom) == len(powers) == 1 else bottom)
    return choose(powers < 0, inverse(result), result) if (powers < 0).any() else result  # type: ignore[return-value]


def _rough_power(base: Rounded, exponent: Rounded) -> Rounded:
    values, size = base.value**exponent.value, np.abs(base.value)
    share = np.abs(exponent.value) * base.error / size + np.abs(np.log(size)) * exponent.error
    return _result(values, np.abs(values) * (share + TOLERANCE / 100))


add = _operation(_exact_sum, lambda a, b: _result(a.value + b.value, a.error + b.error))
multiply = _operation(
    lambda a, b: Exact(_product(a.top, b.top), _product(a.bottom, b.bottom)),
    lambda a, b: _result(a.value * b.value, a.error * abs(b.value) + b.error * abs(a.value)),
)
power = _operation(_exact_power, _rough_power)


def sign(numbers: Numbers) -> Any:
    return (numbers[0] > 0).astype(np.int8) - (numbers[0] < 0)


def is_undefined(numbers: Numbers) -> Mask:
    """Mark the results such as 0 / 0."""
    if isinstance(numbers, Rounded):
        return np.isnan(numbers.value)
    return np.zeros(1, bool) if numbers.bottom.all() else (numbers.bottom == 0) & (numbers.top == 0)


def _is_infinite(numbers: Numbers) -> Mask:
    return numbers.bottom == 0 if isinstance(numbers, Exact) else np.isinf(numbers.value)


def negative(numbers: Numbers) -> Numbers:
    return type(numbers)(-numbers[0], numbers[1])


def absolute(numbers: Numbers) -> Numbers:
    return type(numbers)(abs(numbers[0]), numbers[1])


def inverse(numbers: Numbers) -> Numbers:
    if isinstance(numbers, Exact):
        return Exact(np.where(numbers.top < 0, -numbers.bottom, numbers.bottom), abs(numbers.top))
    values = 1 / (numbers.value + 0.0)  # which is never -0.0
    return _result(values, numbers.error * np.abs(values) * np.abs(values))


def floor_divide(these: Numbers, those: Numbers) -> Numbers:
    """Return the quotient rounded down, which is undefined if it is infinite."""
    quotient = multiply(these, inverse(those))
    if isinstance(quotient, Exact):
        finite = quotient.bottom != 0
        floor = quotient.top // np.where(finite, quotient.bottom, 1)
        return Exact(np.where(finite, floor, 0), finite.astype(np.int64))
    values, nearest = quotient.value, np.round(quotient.value)
    values = np.where(np.abs(values - nearest) <= quotient.error, nearest, np.floor(values))
    return Rounded(np.where(np.isinf(values), np.nan, values), np.zeros(len(values)))


def modulo(these: Numbers, those: Numbers) -> Numbers:
    return add(these, negative(multiply(those, floor_divide(these, those))))


def compare(these: Numbers, those: Numbers) -> Any:
    """Return -1 where these are smaller, 0 where they are equal, and 1 where they are larger."""
    signs = sign(add(these, negative(those)))
    if (both := _is_infinite(these) & _is_infinite(those)).any():
        signs = np.where(both, np.sign(sign(these) - sign(those)), signs)
    return signs


def choose(mask: Mask, these: Numbers, those: Numbers) -> Numbers:
    """Return these where the mask is set, and those elsewhere."""
    if isinstance(these, Rounded) or isinstance(those, Rounded):
        pairs = zip(rounded(these), rounded(those), strict=True)
        return Rounded(*(np.where(mask, *pair) for pair in pairs))
    same = len(these.bottom) == len(those.bottom) == 1 and these.bottom[0] == those.bottom[0]
    bottom = these.bottom if same else np.where(mask, these.bottom, those.bottom)
    return Exact(np.where(mask, these.top, those.top), bottom)


def extreme(direction: int, *parts: Numbers) -> Numbers:
    """Return the least of the parts for a direction of -1, and the greatest for 1."""
    return reduce(lambda a, b: choose(compare(a, b) == direction, a, b), parts)


def take(numbers: Numbers, places: Any) -> Numbers:
    return type(numbers)(*(part if len(part) == 1 else part[places] for part in numbers))
