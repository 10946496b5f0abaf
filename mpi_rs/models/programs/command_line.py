"""Splits a --command into words, without a shell, and finds their fields."""

import re
import shlex
from collections.abc import Collection

from ...errors import InputError, unknown
from .fields import Field, Text, read_field

_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")


def words_of(command: str, names: Collection[str]) -> list[Text]:
    """Split as a shell would, except that a space or quote inside a field doesn't count."""
    fields: list[Field] = []

    def hide(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0][0]
        if not (field := read_field(found[1], names)):
            if found[1].rpartition(":")[0] in names:
                raise InputError(
                    f"{found[0]} in --command has no format that Python knows. Write it as in "
                    "{x:8.3f}, or write two braces for a plain one."
                )
            error = unknown("name in --command", found[1], names)
            raise InputError(f"{error} For a plain brace, write two.")
        fields.append(field)
        return f"\0{len(fields) - 1}\0"

    hidden = _BRACES.sub(hide, command)
    try:
        words = shlex.split(hidden)
    except ValueError as error:
        raise InputError(
            f"--command can't be split into words: {error}. Check its quotes."
        ) from None
    bare_words = re.sub(r"""'[^']*'|"[^"]*\"""", "x", hidden).split()
    for operator in {"|", ">", ">>", "<", "&&", ";"}.intersection(bare_words):
        remedy = "Name the input with --stdin" if operator == "<" else "Put that in a script"
        raise InputError(f"--command has {operator}, but no shell runs it. {remedy}.")
    return [
        Text([fields[int(part)] if i % 2 else part for i, part in enumerate(word.split("\0"))])
        for word in words
    ]
