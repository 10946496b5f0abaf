"""Reading one option's value, from command-line text or from a TOML or Python value.

Each reader raises ValueError with what it expected.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

MOST_SCENARIOS = 200
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _number(value: Any) -> int | float | None:
    if isinstance(value, str) and value.isascii():
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                pass
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return None


def whole(least: int, most: int = 2**53) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        number = _number(value)
        if number is None or not number >= least or number % 1 > 0:
            raise ValueError(f"a whole number, {least} or more")
        if number > most:
            raise ValueError(f"a whole number, at most {most:,}")
        return int(number)

    return read


def real(expected: str, valid: Callable[[float], bool]) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        number = _number(value)
        if number is None or not abs(number) < 1e300 or not valid(number):
            raise ValueError(expected)
        return number

    return read


positive = real("a number above 0", lambda x: x > 0)
not_negative = real("a number, 0 or more", lambda x: x >= 0)
share = real("a share from 0 to 1, such as 0.1", lambda x: 0 <= x <= 1)
probability = real("a probability above 0 and below 1, such as 0.05", lambda x: 0 < x < 1)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false, without quotes")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise ValueError("text that isn't empty")
    return os.fspath(value)


def file_or_result(value: Any) -> Any:
    if getattr(value, "kind", None) == "run":
        return value
    try:
        return text(value)
    except ValueError:
        raise ValueError("a run's file or, in Python, its result") from None


def any_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text, in quotes")
    return value.strip()


def statuses(value: Any) -> tuple[int, ...]:
    given = value.split(",") if isinstance(value, str) else value
    try:
        listed = given if isinstance(given, list | tuple | set | range) else [given]
        return tuple(sorted({*map(whole(0, 255), listed or [None])}))
    except ValueError:
        raise ValueError("exit statuses from 0 to 255, such as 0,10") from None


def patterns(value: Any) -> "Arguments | None":
    found: dict[str, Any] = arguments([value] if isinstance(value, str) else value) or {}
    for name, pattern in found.items():
        try:
            groups = re.compile(text(pattern)).groups
        except re.error as error:
            raise ValueError(f"a regular expression, which {name}'s isn't ({error})") from None
        if groups != 1:
            raise ValueError(
                r"NAME=PATTERN with one group around the number, as in 'cost=total (\S+)'; write "
                "other groups as (?:...)"
            )
    return Arguments({name: str(pattern) for name, pattern in found.items()}) or None


def name_or_function(value: Any) -> Any:
    if not callable(value) and not (isinstance(value, str) and value.strip()):
        raise ValueError("a name, FILE.py:NAME, or a function")
    return value


def names(value: Any) -> tuple[str, ...]:
    given = value.split(",") if isinstance(value, str) else value
    listed = given if isinstance(given, list | tuple) else ()
    if not listed or not all(isinstance(one, str) and one.strip() for one in listed):
        raise ValueError("names of columns, such as a,b")
    return tuple(dict.fromkeys(one.strip() for one in given))


def texts(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(text, value if isinstance(value, list | tuple) else [value])))


def policy(value: Any) -> str | float:
    if isinstance(value, str) and value in ("stop", "drop"):
        return value
    return float(real("stop, drop or a number", lambda x: abs(x) <= 1e140)(value))


class Written(str):
    """A value as the user wrote it. A program gets that text, and Python its `typed` value."""


class WrittenFloat(float):
    """A config file's number, which remembers its text for a program."""

    def __new__(cls, text: str) -> "WrittenFloat":
        number = super().__new__(cls, text)
        number.text = str(text).replace("_", "")
        return number

    text: str


def typed(value: Any) -> Any:
    if not isinstance(value, Written):
        return value
    if re.fullmatch(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", value):
        return _number(value)
    quoted = re.fullmatch(r"""(["'])(.*)\1""", value, re.S)
    return quoted[2] if quoted else {"true": True, "false": False}.get(value.lower(), str(value))


class Arguments(dict[str, Any]):
    """A dict that can be hashed, so that a study's settings can be compared."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))


def arguments(value: Any) -> Arguments | None:
    if isinstance(value, list) and all(isinstance(one, str) and "=" in one for one in value):
        pairs = [one.split("=", 1) for one in value]
        if len({name for name, _ in pairs}) < len(pairs):
            raise ValueError("given once for each name")
        value = {name.strip(): Written(written) for name, written in pairs}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name for name in value):
        raise ValueError("NAME=VALUE, or a table of names and values")
    return Arguments(value) or None


def labels(value: Any) -> Arguments | None:
    found: dict[str, Any] = arguments([value] if isinstance(value, str) else value) or {}
    if not all(isinstance(one, str) and one.strip() for one in found.values()):
        raise ValueError("a name and some text, as in 'wait=Mean wait (minutes)'")
    return Arguments({name: one.strip() for name, one in found.items()}) or None


def definitions(value: Any) -> Arguments | None:
    """Return the expression of each output that --define adds."""
    expected = (
        "a new name and an expression, once for each name, as in 'cost=40*nurses + 25*clerks'"
    )
    try:
        found: dict[str, Any] = arguments([value] if isinstance(value, str) else value) or {}
    except ValueError:
        raise ValueError(expected) from None
    for name, expression in found.items():
        is_text = isinstance(expression, str | int | float) and str(expression).strip(" =")
        if not is_text or re.search(r"[<>=!]\Z", name) or str(expression).startswith("="):
            raise ValueError(expected)
    return Arguments({name: str(one).strip() for name, one in found.items()}) or None


def scenarios(value: Any) -> Arguments | None:
    """Return the arguments that each scenario changes."""
    try:
        if not isinstance(value, Mapping):
            parts = [text(one).partition(":") for one in texts(value)]
            value = {name.strip(): _assignments(changes) for name, _, changes in parts}
            if len(value) < len(parts) or any("=" in name for name in value):
                raise ValueError
        found = Arguments({text(name): arguments(changes) for name, changes in value.items()})
        if all(found.values()) and len(found) <= MOST_SCENARIOS:
            return found or None
    except ValueError:
        pass
    raise ValueError(
        "a name and the arguments that it changes, as in 'busy:demand=1.1,staff_ill=2', for up to "
        f"{MOST_SCENARIOS} scenarios with different names"
    )


def _assignments(written: str) -> list[str]:
    parts = re.split(r",(?=[^,=]+=)", written)
    return [re.sub(r"\s*=\s*", "=", one.strip(), count=1) for one in parts]


def design(value: Any) -> Arguments | int:
    """Return a design's values by name, or its index."""
    if _number(value) is not None:
        return whole(0)(value)
    try:
        if isinstance(value, str):
            value = _assignments(value)
        elif hasattr(value, "keys"):  # such as a row of a DataFrame
            value = {name: value[name] for name in value.keys()}  # noqa: SIM118
        if found := arguments(value):
            return found
    except ValueError:
        pass
    raise ValueError("each factor's value once, as in 'staff=6,speed=1.0', or a design's index")


def goals(value: Any) -> Arguments:
    """Return "min" or "max" for each of two or three outputs."""
    # A comma in brackets belongs to ratio(a, b).
    listed = re.split(r",(?![^():]*\))", value) if isinstance(value, str) else value
    pairs: list[Any] = list(value.items()) if isinstance(value, Mapping) else []
    if isinstance(listed, list | tuple):
        pairs = [[part.strip() for part in str(one).rpartition(":")[::2]] for one in listed]
    found = Arguments({str(name): str(way).lower() for name, way in pairs if name})
    if not (len(found) == len(pairs) in (2, 3) and {*found.values()} <= {"min", "max"}):
        raise ValueError("two or three outputs, each with min or max, as in 'cost:min,fill:max'")
    return found


def anything(value: Any) -> Any:
    return value


def duration(value: Any) -> float:
    """Return the seconds in 90s, 30m, 2h, 1d, or Slurm's M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    written, seconds = str(value).strip().lower(), 0.0
    if re.fullmatch(r"(\d+(\.\d+)?[smhd])+", written):
        seconds = sum(float(n) * _UNITS[unit] for n, unit in re.findall(r"([\d.]+)(\w)", written))
    elif re.fullmatch(r"\d+-\d+(:\d+){0,2}", written):
        seconds = sum(map(math.prod, zip(_fields(written), (86400, 3600, 60, 1), strict=False)))
    elif re.fullmatch(r"\d+(:\d+){1,2}", written):
        seconds = sum(map(math.prod, zip(_fields(written)[::-1], (1, 60, 3600), strict=False)))
    if seconds <= 0:
        raise ValueError(
            "a time with its unit, such as 90s, 30m, 2h, 1:30:00 or 2-12 "
            "(a bare number is refused because Slurm would read it as minutes)"
        )
    return seconds


def _fields(written: str) -> list[int]:
    return [int(field) for field in re.split("[-:]", written)]


def part(value: Any) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", str(value))
    if not found or int(found[1]) >= int(found[2]):
        raise ValueError("I/N with I from 0 to N - 1, such as 0/4")
    return int(found[1]), int(found[2])
