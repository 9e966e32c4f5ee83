"""Collecting the warnings of one thread. `warnings.catch_warnings` would mix up a worker's threads."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Collector:
    """Takes the place of `warnings.showwarning`, and leaves the threads that do not collect to that."""

    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, category: type[Warning], *origin: Any, **more: Any) -> None:
        texts = _TEXTS.get(threading.get_ident())
        if texts is not None and issubclass(category, UserWarning):
            texts.append(str(message))
        else:
            self._show(message, category, *origin, **more)


_TEXTS: dict[int, list[str]] = {}


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    if not isinstance(warnings.showwarning, _Collector):
        warnings.showwarning = _Collector(warnings.showwarning)  # type: ignore[assignment]
    # Or a worker would keep quiet about what it has said to an earlier campaign.
    warnings.filterwarnings("always", category=UserWarning, module="hpcflock", append=True)
    texts = _TEXTS[threading.get_ident()] = list[str]()
    try:
        yield texts
    finally:
        del _TEXTS[threading.get_ident()]
