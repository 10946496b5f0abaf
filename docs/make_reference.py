"""Prints docs/reference.md, from the declarations of the options and from the public names."""

import argparse
import inspect
import re
from collections.abc import Iterator
from dataclasses import Field, fields, is_dataclass
from typing import Any

import mpi_rs
from mpi_rs import theory
from mpi_rs.cli.parser import COMMANDS, build_parser
from mpi_rs.options.settings import GROUPS, as_flag

OPENING = """# Reference

This page lists every option and public Python name, for looking one up. `make reference` writes it
from the code. [The glossary](glossary.md) explains its terms.

## Options of `run`, `check` and `study`

A config file and the Python functions take the same options, under the key in the second column.
`--config FILE.toml` reads such a file, and `--json` prints the result as one JSON object."""
LEFT_TO_THE_RUN = ("procedure", "crn")
IN_GROUPS = ("run", "check", "study")


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def option_row(option: Field[Any]) -> str:
    about, default = option.metadata, option.default
    flag = as_flag(("no_" if default is True else "") + option.name)
    meaning = about["help"]
    shown = (
        {None: "none", False: "off", True: "on"}[default]
        if isinstance(default, bool | None)
        else f"`{default}`"
    )
    if stated := re.search(r" ?\(default:? ([^)]+)\)$|^default:? (.+)", meaning):
        is_fixed = default is not None and option.name not in LEFT_TO_THE_RUN
        shown = shown if is_fixed else stated[1] or stated[2]
        meaning = meaning.replace(stated[0], "") or meaning
    only = f" (`{about['only']}` only)" * bool(about["only"])
    usage = f"{flag} {about['metavar']}".strip()
    if option.name == "crn":
        usage += "`, `--no-crn"
    return row(f"`{usage}`", f"`{option.name}`", shown, sentence(meaning) + only)


def options() -> Iterator[str]:
    for group in GROUPS.values():
        yield f"\n### {sentence(group.__doc__)}\n"
        yield row("Option", "Key", "Default", "Meaning") + "\n" + row(*["---"] * 4)
        yield from (option_row(one) for one in fields(group) if one.metadata["only"] != "none")
    yield "\n## Other commands"
    for command in (name for name in COMMANDS if name not in IN_GROUPS):
        yield f"\n### `{command}`\n\n{sentence(COMMANDS[command])}."
        actions = [
            one
            for one in build_parser(command, True)._actions
            if one.dest not in ("help", "version", "json")
        ]
        if actions:
            yield "\n" + row("Option", "Meaning") + "\n" + row("---", "---")
        for one in actions:
            flags = (
                one.option_strings[:1]
                if isinstance(one, argparse.BooleanOptionalAction)
                else one.option_strings
            )
            value = "" if one.nargs == 0 else str(one.metavar or one.dest.upper())
            yield row(
                f"`{' '.join(filter(None, [', '.join(flags), value]))}`", sentence(one.help or "")
            )


def parameters(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        one.replace(annotation=one.empty)
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def description(item: Any) -> str:
    """Return the docstring, with its example as a block of code."""
    text, _, example = inspect.cleandoc(item.__doc__ or "").partition("\n\n>>>")
    return text + f"\n\n```python\n>>>{example}\n```" * bool(example)


def members(kind: type) -> Iterator[str]:
    names = (
        [one.name for one in fields(kind)] if is_dataclass(kind) else getattr(kind, "_fields", ())
    )
    if shown := [f"`{name}`" for name in names if name[0] != "_"]:
        yield f"\nAttributes: {', '.join(shown)}."
    own = (base for base in kind.__mro__[::-1] if base.__module__.startswith("mpi_rs"))
    documented = {
        name + ("" if isinstance(member, property) else parameters(member)): member.__doc__
        for base in own
        for name, member in vars(base).items()
        if name[0] != "_"
        and (inspect.isfunction(member) or isinstance(member, property))
        and member.__doc__
    }
    if documented:
        yield "\n" + row("Member", "Meaning") + "\n" + row("---", "---")
        yield from (row(f"`{name}`", " ".join(text.split())) for name, text in documented.items())
    if issubclass(kind, mpi_rs.MpiRsError):
        yield f"\nOn the command line, its exit status is {kind.exit_status}."


def python_names() -> Iterator[str]:
    yield (
        "\n## Python\n\n`**options` are the keys above. [Results](output.md#json) "
        "explains a result's attributes."
    )
    for module in (mpi_rs, theory):
        for name in sorted(
            set(module.__all__) - {"theory"}, key=lambda name: (name[0].isupper(), name)
        ):
            item = getattr(module, name)
            called = parameters(item) if inspect.isfunction(item) else ""
            yield f"\n### `{module.__name__}.{name}{called}`\n"
            yield description(item)
            yield from members(item) if isinstance(item, type) else ()


def reference() -> str:
    return "\n".join([OPENING, *options(), *python_names()]) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
