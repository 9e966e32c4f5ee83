"""The program of each rank that `run_on_ranks` launches. Rank 0 speaks with the caller."""

import os
import pickle
import queue
import threading
import traceback
import warnings
from functools import partial
from typing import Any

from hpcflock.errors import InputError
from hpcflock.launch.detection import detect_launch
from hpcflock.launch.launcher import launched_communicator
from hpcflock.runs.relay import Receiver, send
from hpcflock.stopping import StopRequest


class _Caller:
    def __init__(self, rank: int) -> None:
        self.wants_stop = False
        self._portions: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # What a model prints goes to standard error, and leaves standard output to the messages.
        self.tell = partial(send, os.dup(1), rank)
        os.dup2(2, 1)
        if rank == 0:
            warnings.showwarning = lambda warning, *_, **__: self.tell("warning", _portable(warning))
            threading.Thread(target=self._listen, daemon=True).start()

    def fetch_order(self) -> bytes:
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
                    self.wants_stop = True
        # The caller was killed, or has given up. The launcher ends the other ranks after this one.
        os._exit(1)


class _Relayed:
    """Stands for the caller's Listener."""

    def __init__(self, caller: _Caller) -> None:
        self._caller = caller

    def __getattr__(self, event: str) -> Any:
        return partial(self._caller.tell, "event", event)


def _portable(error: Any) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _run(caller: _Caller, stop: StopRequest) -> None:
    comm = launched_communicator()
    comm.before_abort = lambda error: caller.tell("error", error, f"On rank {comm.rank}")
    from hpcflock.engine import check_fits
    from hpcflock.runs.journal import joint_outcome
    from hpcflock.runs.runner import Runner

    job, directory, ranks, options = pickle.loads(comm.on_first(caller.fetch_order))
    if comm.size != ranks:
        raise InputError(
            f"the launcher was asked for {ranks} ranks, and joined {comm.size}: see `hpcflock doctor`"
        )
    check_fits(job, comm, None)
    runner = Runner(job, directory, comm, notify=partial(caller.tell, "notice"), **options)
    listener: Any = _Relayed(caller)
    outcome = joint_outcome(runner.run(lambda: caller.wants_stop or stop(), listener), comm)
    if comm.rank == 0:
        caller.tell("outcome", outcome)


def main() -> None:
    launch = detect_launch()
    rank = launch.rank if launch else 0
    caller = _Caller(rank)
    with StopRequest() as stop:
        try:
            _run(caller, stop)
        except Exception as error:
            # The caller raises it, and ends any ranks that wait for this one.
            caller.tell("error", _portable(error), f"On rank {rank}:\n{traceback.format_exc()}")


if __name__ == "__main__":
    main()
