"""A session as nested dicts of arrays and numbers. Stored files hold these keys, so they stay."""

from typing import Any

import numpy as np

from .._native.estimates import Estimates
from .session import Session
from .state import State


def save(session: Session) -> dict[str, Any]:
    state, supply = session.state, session.supply
    return {
        "estimates": state.estimates.arrays(),
        "seeded": state.seeded and state.seeded.arrays(),
        "memory": state.memory,
        "counters": [state.offset, state.spent, supply.simulated, state.round],
        "excesses": np.array(state.excesses),
        "swamped": state.swamped,
        "begun": state.begun,
        "batch": session.batches.current,
        "in_flight": list(supply.in_flight),
        "ledger": session.ledger.state(),
        "pairs": session.pairs and session.pairs.state(),
        "journal": supply.journal.state(),
        "witnesses": supply.dispatcher.witnesses and supply.dispatcher.witnesses.state(),
        "stocks": {
            f"{key.stream}-{key.common:d}": stock.contents()
            for key, stock in supply.dispatcher.stocks.items()
        },
    }


def restore(session: Session, saved: dict[str, Any], with_stock: bool = True) -> None:
    """What was computed ahead is left out if the failure policy has changed since."""
    supply = session.supply
    offset, spent, supply.dispatcher.simulated, round = saved["counters"]
    estimates = Estimates.from_arrays(saved["estimates"])
    seeded = saved["seeded"] and Estimates.from_arrays(saved["seeded"])
    session.state = State(estimates, seeded, offset, spent, saved["begun"], round, saved["memory"])
    session.state.excesses = list(map(tuple, saved.get("excesses", session.state.excesses)))
    session.state.swamped = saved.get("swamped", session.state.swamped)
    session.batches.current = saved["batch"]
    supply.in_flight = dict.fromkeys(map(tuple, saved["in_flight"]))
    for name, contents in saved.get("stocks", {}).items() if with_stock else ():
        stream, common = map(int, name.split("-"))
        supply.dispatcher.stock(session.key._replace(stream=stream, common=bool(common))).restock(
            contents
        )
    if "journal" in saved:
        supply.journal.restore(saved["journal"], with_stock)
    session.note_drops()
    session.ledger.restore(saved["ledger"])
    session.ledger.restart(session.totals())
    if session.pairs and saved["pairs"]:
        session.pairs.restore(saved["pairs"])
    if supply.dispatcher.witnesses and saved.get("witnesses") is not None:
        supply.dispatcher.witnesses.restore(saved["witnesses"])
