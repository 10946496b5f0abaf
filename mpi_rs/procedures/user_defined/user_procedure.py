"""A user's procedure: a plain function of a sampler."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Integers
from ...core.work import Functions
from ...errors import InputError, ProcedureError
from ...models.user_code import loading
from ...options.groups import ProcedureOptions
from ...process.interrupts import Abandoned, guard
from ..context import Context, no_integers
from ..procedure import Accepts, DirectProcedure, Situation, Traits
from ..ranking import RUNNERS_UP, best
from ..raw_sampler import RawSampler
from .checked_sampler import BrokenRule, CheckedSampler, as_indexes


def name_of(given: str | Callable[..., Any]) -> str:
    """Return the name by which results know a user's procedure."""
    if isinstance(given, str):
        return os.path.basename(given)
    wrapped = getattr(given, "func", given)  # of a partial
    return os.path.basename(loading.name_of(wrapped))


@dataclass
class Answer:
    """The designs that the function returned."""

    answer: Integers = field(default_factory=no_integers)


class UserProcedure(DirectProcedure):
    accepts = Accepts(top=True)
    traits = Traits(rehearsable=False, spare_share=0.14)
    direct_phase = "sampling"

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.name = situation.label or name_of(options.procedure)
        self._source = options.procedure if isinstance(options.procedure, str) else None
        self._place = situation.function_place
        self._function: Callable[..., Any] = loading.load_function(
            options.procedure, loading.PROCEDURE
        )
        try:
            inspect.signature(self._function).bind(None)
        except TypeError:
            raise InputError(
                f"the procedure {self.name} can't be called with one argument. Make it take "
                "(sampler)."
            ) from None
        except ValueError:  # compiled functions may not say
            pass

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def start(self, functions: Functions) -> None:
        """Find the function on a worker that runs whole replications, since it isn't pickled."""
        if hasattr(self, "_function"):
            return
        if not self._source and self._place >= len(functions.procedures):
            raise InputError(f"a rank wasn't given {self.name}. Give every rank's call the same.")
        given = self._source or functions.procedures[self._place]
        self._function = loading.load_function(given, loading.PROCEDURE)

    def code_digest(self) -> str | None:
        return loading.code_digest(self._function)

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        checked = CheckedSampler(context, raw)
        try:
            context.state(Answer).answer = self._checked(self._call(checked), checked)
        except BrokenRule as broken:
            line = broken.line or self._last_line(checked)
            raise ProcedureError(f"the procedure {self.name} {broken}\n{line}".rstrip()) from None

    def rank(self, context: Context) -> Integers:
        answer = context.state(Answer).answer
        others = context.view.of(np.setdiff1d(np.flatnonzero(context.view.count), answer))
        runners_up = others.designs[best(others.mean, others.tie_breakers, RUNNERS_UP)]
        return np.r_[answer, runners_up][: self.top + RUNNERS_UP]

    def _call(self, checked: CheckedSampler) -> Any:
        try:
            guard.deciding = True
            answer = self._function(checked)
            guard.deciding = False
        except BaseException as error:
            guard.deciding = False
            checked.raise_if_ended()
            if isinstance(error, Abandoned):
                guard.check()
            raise ProcedureError(
                f"the procedure {self.name} raised:\n{loading.users_traceback(error)}"
            ) from error
        checked.raise_if_ended()  # even if the procedure caught it
        return answer

    def _checked(self, answer: Any, checked: CheckedSampler) -> Integers:
        checked.finish()
        shown = f"returned {answer!r:.80}"
        chosen = as_indexes(answer, self.k, shown, ordered=True)
        if len(np.unique(chosen)) < len(chosen):
            raise BrokenRule(f"{shown}, which repeats a design. Name each once.")
        if len(chosen) < self.top:
            raise BrokenRule(f"{shown}, but --top is {self.top}. Return that many, best first.")
        return chosen

    def _last_line(self, checked: CheckedSampler) -> str:
        """Return the line at which it returned or, if it never sampled, its first."""
        if checked.frame:
            return loading.users_line(checked.frame)
        code = getattr(getattr(self._function, "func", self._function), "__code__", None)
        return f'  File "{code.co_filename}", line {code.co_firstlineno}' if code else ""
