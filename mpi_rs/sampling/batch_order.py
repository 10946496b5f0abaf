"""Orders the requests of a batch. For a static batch, that never depends on the rank count."""

import math

import numpy as np

from ..core.arrays import Requests, make_requests, positions

TILE = 256  # observations of one design in a row; more share draws less, and fewer cost more rows
MOST_TURNS = 1 << 18  # beyond one a design, so that a long round's queue stays small


def interleave(requests: Requests) -> Requests:
    """Make every run of requests a fair sample of the table, so equal counts take equal time."""
    stride = max(1, round(len(requests) * (math.sqrt(5) - 1) / 2))
    while math.gcd(stride, len(requests)) > 1:
        stride += 1
    return requests[np.arange(len(requests)) * stride % len(requests)]


def tile(requests: Requests) -> Requests:
    """Put equal observation numbers side by side, so that designs can share their draws."""
    pieces = -(-requests[:, 2] // TILE)
    if pieces.max() <= 1:
        return requests
    done = positions(pieces) * TILE
    order = np.argsort(done, kind="stable")
    (designs, first, counts), done = np.repeat(requests, pieces, axis=0)[order].T, done[order]
    return make_requests(designs, first + done, np.minimum(counts - done, TILE))


def in_turns(requests: Requests, size: int) -> Requests:
    """Cut requests into turns of about `size`, ordered so that all designs advance together."""
    requests, size = interleave(requests), max(size, int(requests[:, 2].sum()) // MOST_TURNS)
    turns = -(-requests[:, 2] // size)
    (designs, first, counts), done = np.repeat(requests, turns, axis=0).T, positions(turns) * size
    order = np.argsort(done / counts, kind="stable")
    return make_requests(designs, first + done, np.minimum(counts - done, size))[order]
