"""The asynchronous procedure's requests: each goes out as soon as a worker is free."""

from collections.abc import Callable, Iterator

import numpy as np

from .._native.filling import Filler
from ..core.arrays import Floats, Requests
from ..core.work import Task
from ..procedures.raw_sampler import Request
from .dispatch import Dispatcher


def pipeline(
    dispatcher: Dispatcher,
    task: Task,
    in_flight: dict[Request, None],
    next_request: Callable[[int], Request | None],
) -> Iterator[tuple[Request, Floats]]:
    """`in_flight` is kept up to date. It starts with those that the last job never got back."""
    engine, stock = dispatcher.engine, dispatcher.stock(task.key)
    lost, size = list(in_flight), sum(count for _, _, count in in_flight)
    # Requests that meet what was computed ahead go through the stock; the rest needn't.
    stocked: dict[Request, Requests] = {}
    to_stock = task._replace()  # told from the other by its identity
    while True:
        for request, rows in list(stocked.items()) if stocked else ():
            if stock.ready(Filler(rows)) == request[2]:
                del in_flight[request], stocked[request]
                size -= request[2]
                yield request, stock.peek(rows, True)
        if (worker := dispatcher.free_worker()) is not None:
            if dispatcher.errands and dispatcher.errands.offer(worker):
                continue
            if new := lost.pop() if lost else next_request(size):
                size += 0 if new in in_flight else new[2]
                in_flight[new], rows = None, np.array(new, np.int64, ndmin=2)
                if stock.size and not np.isnan(stock.peek(rows)).all():
                    stocked[new] = rows
                    dispatcher.send(worker, to_stock, Filler(rows), new[2])
                else:
                    engine.submit(worker, task, rows, new[2])
                continue
            if not in_flight:  # with no worker free, there may be more to ask for
                return
        reply = engine.collect()
        if reply and reply.task is task:
            ((design, first, count),) = reply.requests.tolist()
            del in_flight[design, first, count]
            size -= count
            dispatcher.note_given(count, reply.seconds)
            yield (design, first, count), dispatcher.accept(reply)
        elif reply and dispatcher.receive(reply):
            for request, rows in stocked.items():
                dispatcher.send(reply.worker, to_stock, Filler(rows), request[2])
