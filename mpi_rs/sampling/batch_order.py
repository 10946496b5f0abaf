"""The order in which a static batch is simulated. It never depends on the rank count."""

import math

import numpy as np

from ..core.arrays import Requests, make_requests, positions

TILE = 256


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
