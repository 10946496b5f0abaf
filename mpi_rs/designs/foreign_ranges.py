"""Refuses a range that is spelled as in another tool, which would else be taken for levels."""

import numbers
import re
from typing import Any

from ..errors import InputError

# As in scikit-optimize's (1, 10, "log-uniform"), or the name of a function such as quniform.
_KIND = (
    r"q?(log[-_ ]?)?(uniform|unif|normal|rand[-_ ]?int|int(eger)?|float|real)"
    r"|(int|discrete)[-_ ]?(log)?[-_ ]?uniform|uniform[-_ ]?(int|float)"
    r"|log(arithmic)?|lin(ear)?|continuous|discrete|range|interval|(lin|log|geom)space"
)
_NUMBER = r"\s*([-+]?[0-9.]+(e[-+]?[0-9]+)?)\s*"
_CALL = rf"(\w+\.)*({_KIND})\s*\({_NUMBER}(,{_NUMBER})+\)"
# The packages whose objects describe a range or a choice.
_TOOLS = re.compile(
    r"(ax|ConfigSpace|flaml|hyperopt|nevergrad|optuna|ray\.tune|skopt|scipy\.stats)\b"
)


def refuse_foreign_range(name: str, given: Any) -> None:
    """Raise an error that has the right spelling, if a factor is given in such a way."""
    if isinstance(given, list | tuple) and _is_ends_and_kind(given):
        low, high = [item for item in given if _is_number(item)][:2]
        is_log = any(isinstance(item, str) and "log" in item.lower() for item in given)
        spelling = _range_spelling(low, high, is_log)
        levels = repr(list(given))
    elif _is_range_object(given):
        spelling = _range_spelling(1, 10, is_log=False)
        levels = "[...]"
    else:
        return
    is_plain = isinstance(given, list | tuple | str | slice)
    shown = repr(given) if is_plain else f"a {type(given).__name__} of {type(given).__module__}"
    raise InputError(
        f"the factor {name} is {shown}, which is another tool's way to give a range. Write it as "
        f"in {spelling}, with a step for a grid. If levels are meant, write "
        f'{{"levels": {levels}}}. A config file has = for each colon.'
    )


def _is_number(item: Any) -> bool:
    return isinstance(item, numbers.Real) and not isinstance(item, bool)


def _is_ends_and_kind(items: list[Any] | tuple[Any, ...]) -> bool:
    """Say whether these are two ends, perhaps a step or a base, and one word for the kind."""
    if len(items) not in (3, 4):
        return False
    others = [item for item in items if not _is_number(item)]
    if len(others) != 1:
        return False
    kind = others[0]
    if isinstance(kind, str):
        return bool(re.fullmatch(_KIND, kind, re.IGNORECASE))
    return kind is int or kind is float


def _is_range_object(given: Any) -> bool:
    if isinstance(given, str):
        return bool(re.fullmatch(_CALL, given, re.IGNORECASE))
    return isinstance(given, slice) or bool(_TOOLS.match(type(given).__module__))


def _range_spelling(low: Any, high: Any, is_log: bool) -> str:
    log = ', "log": True' if is_log else ""
    return f'{{"from": {low}, "to": {high}{log}}}'
