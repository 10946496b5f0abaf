"""The `replay` command."""

import json
from typing import Any

from ..errors import InputError
from ..running.replaying import replay_observation
from .commands import Answer, Job


def replay(options: dict[str, Any], job: Job) -> Answer:
    try:
        design = json.loads(options["design"])
    except ValueError as error:
        raise InputError(
            f"--design is not JSON ({error}). Copy it from the failure's message."
        ) from None
    value = replay_observation(options | {"design": design})
    return Answer(repr(value), {"value": value})
