"""Errors and warnings as plain lines, said once however many ranks there are."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hpcflock.errors import HpcflockError, InputError

_WAIT_FOR_FIRST_RANK = 3.0


@contextmanager
def reported_failures() -> Iterator[None]:
    """Exit with 2 for bad input and with 1 for any other failure whose cause is known."""
    warnings.showwarning = _show_warning
    try:
        yield
    except HpcflockError as error:
        if _is_first_rank():
            _say("error", error)
        elif not _has_joined_ranks():
            # A launcher ends all ranks when one fails, maybe before the first has said why.
            time.sleep(_WAIT_FOR_FIRST_RANK)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    if _is_first_rank():
        _say("warning", message)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


def _is_first_rank() -> bool:
    from hpcflock.launch.detection import detect_launch

    launch = detect_launch()
    return launch is None or launch.rank == 0


def _has_joined_ranks() -> bool:
    """If so, MPI_Finalize waits for the others at exit."""
    library = sys.modules.get("mpi4py.MPI")
    return library is not None and library.Is_initialized() and library.COMM_WORLD.Get_size() > 1
