"""The generators that the user's code names, such as a module's `rng`.

Their order is part of the streams, so this search must stay as it is.
`held_generators` finds the rest.
"""

import inspect
import random
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..user_code.loading import is_users_file
from ..user_code.module_state import closure_of, names_in


def named_generators(function: Any) -> Iterator[Any]:
    seen, waiting = {}, [function]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if (
            isinstance(item, np.random.Generator | np.random.RandomState)
            or type(item) is random.Random
        ):
            yield item
        elif isinstance(item, partial):
            waiting += [item.func, *item.args, *item.keywords.values()]
        elif inspect.ismethod(item):
            waiting += [item.__func__, item.__self__]
        elif inspect.isfunction(item) and is_users_file(item.__code__.co_filename):
            names = list(names_in(item.__code__))
            named = [item.__globals__[name] for name in names if name in item.__globals__]
            for module in filter(inspect.ismodule, named[:]):
                if is_users_file(getattr(module, "__file__", None)):
                    named += [vars(module)[name] for name in names if name in vars(module)]
            waiting += [*named, *(item.__defaults__ or ()), *closure_of(item)]
        elif is_users_class(item if isinstance(item, type) else type(item)):
            waiting += [type(item), *getattr(item, "__dict__", {}).values()]


def is_users_class(kind: type) -> bool:
    methods = filter(inspect.isfunction, vars(kind).values())
    return any(is_users_file(method.__code__.co_filename) for method in methods)
