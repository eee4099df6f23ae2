"""A worker process: it reads a plan and then chunk numbers, and answers each with a pickle.

It is a program of its own. `multiprocessing` would run the user's script again in each worker, or
fork a process that has threads.
"""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import Any


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # stray prints must not get among the replies
    requests: SimpleQueue[Any] = SimpleQueue()

    def reply(item: object) -> None:
        pickle.dump(item, replies)
        replies.flush()

    plan = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    from agesim.sweep.compute import Computer

    computer = Computer(plan)
    computer.compile()
    reply(None)
    while True:
        try:
            reply(computer.chunk(requests.get()))
        except Exception as error:
            reply(error)


def _listen(requests: SimpleQueue[Any]) -> None:
    """The pipe closes however the parent ends, even by kill -9. This process then ends at once."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    try:
        serve()
    finally:
        os._exit(1)  # an orderly exit would wait for the listener's hold on standard input
