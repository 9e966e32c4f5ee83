"""Several files as one trajectory, such as a file for each frame."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.formats import open_source
from hpcflock.readers.ids import id_order
from hpcflock.readers.source import Block, Box, Request, Source, reading

MAX_FILES = 100_000


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?]", str(path))) and not os.path.exists(path)


def files_of(pattern: Path) -> list[Path]:
    """Those that match, with dump.500 before dump.1000. Only * and ? are special."""
    found = list(islice(glob.iglob(str(pattern).replace("[", "[[]")), MAX_FILES + 1))
    if not found:
        raise InputError("no file matches this pattern")
    check_count(len(found))
    return [Path(found[index]) for index in id_order(np.array(found))]


def open_files(paths: Path | Sequence[Path], request: Request) -> Source:
    """A file, a pattern or a list."""
    if isinstance(paths, Path):
        paths = files_of(paths) if is_pattern(paths) else [paths]
    return FileSeries(paths, request) if paths[1:] else open_source(paths[0], request)


class FileSeries(Source):
    """The files are in the order of the times that they state, or else of the numbers in their names."""

    def __init__(self, paths: Sequence[Path], request: Request) -> None:
        super().__init__(request)
        request = request._replace(in_series=True, one_frame=True, framed=False)
        # The last file tells which quantities are set, since velocities are often zero in the first.
        latest = int(id_order(np.array(list(map(str, paths))))[-1])
        last = self._opened(paths[latest], request)
        request = request._replace(quantities=last.quantities)
        parts = [last if i == latest else self._opened(path, request) for i, path in enumerate(paths)]
        times = self._times(paths, parts)
        order = sorted(range(len(paths)), key=lambda index: times[index][0])
        for one, other in pairwise(order):
            if times[one][0] == times[other][0]:
                raise InputError(f"{paths[one]} and {paths[other]} both begin at the time {times[one][0]:g}")
        self._paths, self._parts = [paths[i] for i in order], [parts[i] for i in order]
        self.times = np.concatenate([times[index] for index in order])
        self.counts = np.concatenate([part.counts for part in self._parts])
        self._first_frames = np.cumsum([0, *(len(part.times) for part in self._parts)])
        self.ids_may_change = any(part.ids_may_change for part in parts)
        self.keeps_order, self.without_direction = last.keeps_order, last.without_direction
        self._contents: tuple[str, str] | None = None

    def box(self, frame: int) -> Box | None:
        index = self._index(frame)
        return self._parts[index].box(frame - self._first_frames[index])

    def place(self, block: Block, index: int) -> str:
        part = self._index(block["frame"][index])
        own = block | {"frame": block["frame"] - self._first_frames[part]}
        return f"{self._paths[part].name}, {self._parts[part].place(own, index)}"

    def blocks(self, frames: range) -> Iterator[Block]:
        for index in range(self._index(frames[0]), self._index(frames[-1]) + 1):
            (first, stop), name = self._first_frames[index : index + 2], self._paths[index].name
            own = self._parts[index].blocks(
                range(max(frames.start - first, 0), min(frames.stop, stop) - first)
            )
            while True:
                with reading(name):
                    if (block := next(own, None)) is None:
                        break
                    self._check_contents(block, name)
                yield block | {"frame": block["frame"] + first}

    def _index(self, frame: int) -> int:
        return int(np.searchsorted(self._first_frames, frame, side="right")) - 1

    def _opened(self, path: Path, request: Request) -> Source:
        with reading(path.name):
            part = open_source(path, request)
        # What many files have in common is told once.
        for told, own in ((self.notes, part.notes), (self.warnings, part.warnings)):
            known = {text.partition(": ")[2] for text in told}
            told += [f"{path.name}: {text}" for text in own if text not in known]
        part.warnings = self.warnings
        return part

    def _check_contents(self, block: Block, name: str) -> None:
        kinds = {key: "text" if each.dtype.kind == "U" else each[0].size for key, each in block.items()}
        contents = ", ".join(f"{key} ({kinds[key]})" for key in sorted(kinds.keys() - {"frame", "row"}))
        self._contents = self._contents or (contents, name)
        if contents != self._contents[0]:
            raise InputError(f"has {contents}, but {self._contents[1]} has {self._contents[0]}")

    def _times(self, paths: Sequence[Path], parts: list[Source]) -> list[np.ndarray]:
        sizes = [len(part.times) for part in parts]
        if all(part.has_times for part in parts):
            if len({part.times[0] for part in parts}) > 1 or max(sizes) > 1:
                return [part.times for part in parts]
            self.warn("all its files state the same time, and are read as one frame each")
        words = [re.split(r"([0-9]+)", str(path)) for path in paths]
        differing = [i for i, column in enumerate(zip(*words, strict=False)) if len(set(column)) > 1] or [0]
        names = ["".join(each[differing[0] : differing[-1] + 1]) for each in words]
        numbers = None
        if all(re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", name) for name in names):
            numbers = np.array(names, float)
            self.notes.append("its files are in the order of the numbers in their names")
            if re.search(r"[0-9]\.$", "".join(words[0][: differing[0]])):
                self.warn(f"the number in {paths[0].name} is taken to be {names[0]}")
        if numbers is not None and max(sizes) == 1:
            return list(numbers[:, None])
        order = np.arange(len(paths)) if numbers is None else np.argsort(numbers)
        firsts = np.cumsum([0, *np.take(sizes, order)])[np.argsort(order)]
        return [first + np.arange(size) for first, size in zip(firsts, sizes, strict=True)]


def check_count(files: int) -> None:
    if files > MAX_FILES:
        raise InputError(f"names more than {MAX_FILES:,} files, which is the most; take fewer")
