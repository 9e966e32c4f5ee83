"""Messages between a parent and the ranks that it started, over the launcher's standard streams.

Those are the one way between them that every launcher has, on any network. Launchers mix the lines of all
ranks with their own and have small buffers, so a message travels as short marked lines.
"""

import base64
import os
import pickle
from collections import defaultdict
from typing import Any

_MARK = b"@hpcflock"
# POSIX keeps writes of up to 512 bytes to a pipe in one piece.
_LINE_BYTES = 440
# The most that the parent sends before it is asked for more. MPICH's launcher fails at a full pipe.
PORTION_BYTES = 8 << 10


def send(descriptor: int, sender: int, *message: object) -> None:
    text = base64.b64encode(pickle.dumps(message))
    for first in range(0, len(text), _LINE_BYTES):
        piece, is_last = text[first : first + _LINE_BYTES], first + _LINE_BYTES >= len(text)
        line = b"%s %d %d %s\n" % (_MARK, sender, is_last, piece)
        os.write(descriptor, line)


class Receiver:
    def __init__(self) -> None:
        self._pieces: dict[bytes, bytes] = defaultdict(bytes)

    def take(self, line: bytes) -> tuple[Any, ...] | None:
        """The message that this line completes. A line of someone else's is ("text", line)."""
        words = line.partition(_MARK)[2].split()
        if len(words) != 3 or not line.endswith(b"\n"):
            return "text", line.decode(errors="replace")
        sender, is_last, piece = words
        self._pieces[sender] += piece
        return pickle.loads(base64.b64decode(self._pieces.pop(sender))) if is_last == b"1" else None
