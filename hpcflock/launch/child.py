"""The program of each rank that `parent.call_on_ranks` starts. Only rank 0 listens to the parent."""

import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from functools import partial

from hpcflock.errors import InputError
from hpcflock.launch.detection import detect_launch
from hpcflock.launch.initialize import initialize_mpi
from hpcflock.launch.relay import Receiver, send
from hpcflock.stopping import StopRequest


class Parent:
    """The parent process, as a rank sees it."""

    def __init__(self, rank: int, signals: StopRequest) -> None:
        self._wants_stop, self._signals = False, signals
        self._portions: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # What a model prints goes to standard error, and leaves standard output to the messages.
        self.tell = partial(send, os.dup(1), rank)
        os.dup2(2, 1)
        if rank == 0:
            warnings.showwarning = lambda warning, *_, **__: self.tell("warning", _portable(warning))
            threading.Thread(target=self._listen, daemon=True).start()

    def should_stop(self) -> bool:
        return self._wants_stop or self._signals()

    def report(self, *arguments: object) -> None:
        self.tell("report", *arguments)

    def fetch_task(self) -> bytes:
        portions: list[bytes] = []
        while not portions or portions[-1]:
            self.tell("more")
            portions.append(self._portions.get())
        return b"".join(portions)

    def _listen(self) -> None:
        receiver = Receiver()
        # A stream of its own, since Python cannot exit while a thread holds sys.stdin.
        for line in os.fdopen(os.dup(0), "rb"):
            match receiver.take(line):
                case ("portion", portion):
                    self._portions.put(portion)
                case ("stop",):
                    self._wants_stop = True
        # The parent was killed, or has given up. The launcher ends the other ranks after this one.
        os._exit(1)


def _portable(error: object) -> object:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _work(parent: Parent, ranks: int) -> None:
    comm = initialize_mpi()
    comm.before_abort = lambda error: parent.tell("error", _portable(error), f"On rank {comm.rank}")
    if comm.size != ranks:
        raise InputError(
            f"the launcher was asked for {ranks} ranks, and joined {comm.size}: see `hpcflock doctor`"
        )
    result = pickle.loads(comm.on_first(parent.fetch_task))(comm, parent)
    if comm.rank == 0:
        parent.tell("result", result)


def main(ranks: int) -> None:
    launch = detect_launch()
    rank = launch.rank if launch else 0
    with StopRequest() as signals:
        parent = Parent(rank, signals)
        try:
            _work(parent, ranks)
        except Exception as error:
            # The parent raises it, and ends any ranks that wait for this one.
            parent.tell("error", _portable(error), f"On rank {rank}:\n{traceback.format_exc()}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
