"""The command line's grammar. Values stay text here; `settings` reads them."""

import argparse
import re
import textwrap
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError, unknown
from ..models.building import BUILT_IN
from ..options.declaring import Trait
from ..options.settings import GRID_OPTIONS, GROUPS, REPLAY_OPTIONS, as_flag, options_of
from ..procedures import PROCEDURES
from ..reports import REPORTS

COMMANDS = {
    "run": "one selection; with no options, the paper's headline experiment (may be left out)",
    "check": "try a model briefly: does it run, vary and repeat, and what does it cost?",
    "study": "repeat selections over a grid, for PCS, PGS and EOC",
    "reproduce": "a table or figure of the paper, beside the published values",
    "plan": "budgets and limiting PCS from the paper's theory",
    "report": "summarise a stored run or study",
    "replay": "compute one observation again, to debug a simulator",
    "info": "the MPI library, ranks, kernel and versions",
}
_EXAMPLES = {
    "check": "python -m mpi_rs check --simulator model.py:simulate --designs designs.csv",
    "run": """mpiexec -n 4 python -m mpi_rs --simulator model.py:simulate --designs designs.csv \\
      --budget 10000 -o run.h5""",
    "study": """mpiexec -n 4 python -m mpi_rs study --problem em-dv:k=1024 \\
      --procedure adaptive --procedure idea.py:top_two""",
}
_MOST_NEEDED = {
    "run": ("simulator", "designs", "budget", "budget_per_design", "minimize", "output"),
    "study": ("problem", "procedure", "budget_per_design", "replications", "output"),
}
_MOST_NEEDED["check"] = _MOST_NEEDED["run"]
_SHORT = {"budget_per_design": ["-c"], "output": ["-o"]}
_MODEL_OPTIONS = (*REPLAY_OPTIONS, "seed", "missing")
_JOB_OPTIONS = ("seed", "output", "overwrite", "resume", "checkpoint_every", "walltime", "quiet")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Else argparse takes -1e6 for an option.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """One line an option, where it fits."""

    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=30)

    def _format_action_invocation(self, action: argparse.Action) -> str:
        flags = action.option_strings
        # Only the form of a switch that changes something is shown. Both forms of --crn do.
        if isinstance(action, argparse.BooleanOptionalAction) and action.dest != "crn":
            on = getattr(options_of("run").get(action.dest), "default", False) is True
            flags = [flag for flag in flags if flag.startswith("--no-") == on]
        if not flags:
            return super()._format_action_invocation(action)
        value = f" {action.metavar or action.dest.upper()}" if action.nargs != 0 else ""
        return ", ".join(flags) + value


class _Once(argparse.Action):
    """A repeated option is more likely a study's command line than a change of mind."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        if self.dest in GRID_OPTIONS and getattr(namespace, self.dest) not in (None, value):
            raise InputError(f"{option} is given twice. Give it once, or compare with `study`.")
        if self.dest == "objective" and namespace.objective not in (None, value):
            raise InputError(
                "--objective is given twice, but a run has one. Put a limit on the other output "
                "with --subject-to, or use --trade-off."
            )
        setattr(namespace, self.dest, value)


def _add_groups(parser: _Parser, command: str) -> None:
    first, command = _MOST_NEEDED[command], "run" if command == "check" else command
    _add_settings(parser.add_argument_group("most people need only these"), command, first)
    rest = options_of(command).keys() - first
    for group in GROUPS.values():
        names = [option.name for option in fields(group) if option.name in rest]
        _add_settings(parser.add_argument_group(group.__doc__), command, names)


def _add_settings(parser: Any, command: str, names: Iterable[str]) -> None:
    options = options_of(command)
    for name in names:
        about = options[name].metadata
        flags = [*_SHORT.get(name, []), as_flag(name)]
        if not about["metavar"]:
            parser.add_argument(
                *flags, action=argparse.BooleanOptionalAction, default=None, help=about["help"]
            )
        else:
            repeats = Trait.REPEATS in about["traits"] or (
                command == "study" and name in GRID_OPTIONS
            )
            action: Any = "append" if repeats else _Once
            parser.add_argument(
                *flags, dest=name, action=action, metavar=about["metavar"], help=about["help"]
            )


def _add_arguments(parser: _Parser, command: str) -> None:
    add = parser.add_argument
    if command in _MOST_NEEDED:
        _add_groups(parser, command)
        add = parser.add_argument_group("other options").add_argument
        add("--config", metavar="FILE.toml", help="options in a file; the command line wins")
    elif command == "replay":
        _add_settings(parser, "run", _MODEL_OPTIONS)
        about_crn = "the run's `settings` have crn, as they do if it named no procedure"
        add("--crn", action=argparse.BooleanOptionalAction, help=about_crn)
        add("--design", required=True, metavar="JSON", help="its columns and values")
        add("--index", metavar="INDEX", help="the design's row, from 0; none for one of a space")
        add("--observation", required=True, metavar="NUMBER", help="from 0")
        add("--replication", default="0", metavar="R", help="in a study")
        add("--retry", default="0", metavar="N", help="the Nth try after the first")
        add("--confirmation", action="store_true", help="an observation of --confirm")
    elif command == "reproduce":
        add("name", nargs="?", metavar="NAME", help="leave it out for the list")
        add("--quick", action="store_true", help="smaller sizes and fewer replications")
        add("--replications", metavar="R", help="default: as in the paper")
        add("--min-k", metavar="K", help="leave out smaller problems")
        add("-c", "--budget-per-design", metavar="C", help="leave out other budgets")
        add("--max-k", metavar="K", help="leave out larger problems")
        add("--figure", metavar="FILE", help="the picture to draw (default: beside the output)")
        _add_settings(parser, "study", _JOB_OPTIONS)
    elif command == "plan":
        add("--gap", "--gamma", default="0.1", help="the best mean's lead (default 0.1)")
        add("--sigma", default="1", help="largest standard deviation (default 1)")
        add("-c", "--budget-per-design", metavar="C", help="give the limiting PCS of this budget")
        add("--pcs", "--target-pcs", metavar="P", help="give the cheapest budget for this PCS")
        add("--delta", metavar="D", help="also give the limiting PGS for this indifference zone")
        add("-k", metavar="K", help="the number of designs, to give the whole budget")
        for name in ("seeding_share", "greedy_share", "groups"):
            add(as_flag(name), help=options_of("run")[name].metadata["help"])
    elif command == "report":
        add("files", nargs="+", metavar="FILE.h5", help="several are merged as parts of a study")
        for name, (_, about) in REPORTS.items():
            add(as_flag(name), dest=name, metavar="FILE", help=about)
        _add_settings(parser, "run", ("labels", "verbose"))
        add("-o", "--output", metavar="FILE.h5", help="write the merged study")
        add("--overwrite", action="store_true", help="replace files that exist")
    add("-h", "--help", action="help", help="show this help")
    add("--json", action="store_true", default=None, help="print one JSON object and nothing else")
    add("--version", action="version", version=f"mpi_rs {__version__}")


def build_parser(command: str, named: bool) -> _Parser:
    """`named` says that the command was given by name, and isn't only the default."""
    example, epilog = _EXAMPLES.get(command), []
    if not named:
        epilog = ["commands:", *(f"  {name:<10} {job}" for name, job in COMMANDS.items()), ""]
    if command in ("run", "study"):
        for kind, names in (("problems", BUILT_IN), ("procedures", PROCEDURES)):
            listed = f"{kind}: {', '.join(names)}"
            epilog.append(textwrap.fill(listed, 80, subsequent_indent="  ", break_on_hyphens=False))
    parser = _Parser(
        prog=f"mpi-rs {command}" if named else "mpi-rs",
        usage="%(prog)s [options]" if example else None,
        description=COMMANDS[command] + (f"\n\nexample:\n  {example}" if example else ""),
        epilog="\n".join(epilog),
        formatter_class=_Formatter,
        add_help=False,
        allow_abbrev=False,  # an abbreviation would break when an option is added
    )
    _add_arguments(parser, command)
    return parser


def parse(words: list[str]) -> tuple[str, dict[str, Any]]:
    """Return the command, and the options that were given."""
    named = bool(words) and not words[0].startswith("-")
    command = words[0] if named else "run"
    if command not in COMMANDS:
        raise unknown("command", command, COMMANDS)
    parser = build_parser(command, named)
    given, strange = parser.parse_known_args(words[named:])
    if strange and strange[0].startswith("--"):
        flags = [flag for flag in parser._option_string_actions if not flag.startswith("--no-")]
        raise unknown(f"option of {command}", strange[0].partition("=")[0], flags)
    if strange:
        parser.error(f"{strange[0]!r} doesn't belong to any option; quote values that hold spaces")
    return command, {name: value for name, value in vars(given).items() if value is not None}
