"""Which columns of a table or DataFrame hold what, by their names. Those that are left over are reported."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, TimeReader, as_numbers
from hpcflock.readers.names import SPECIES_NAMES, Columns, columns_by_name, expected_header, folded
from hpcflock.readers.quantities import Angles, gathered
from hpcflock.readers.rows import Kind, kind_of_ids, kind_of_times
from hpcflock.readers.source import SPECIES, Block, Request, Source
from hpcflock.readers.tables.unnamed import proposal
from hpcflock.readers.tables.wide import columns_of_individuals, individual_and_name

SAMPLE_ROWS = 1000
_DAY = 86400
_CLOCKS = ("frame", "time", "date")
_ROW_NUMBERS = ("", "unnamed0", "index", "idx", "i")
_LIKE_AN_ID = re.compile(r"(?i)(?<!val)(?<!centro)(?<!gr)id$|[\W_](no|nr)$|^id[\W_]")
_LIKE_A_TIME = re.compile(r"[a-z]Time|(?i:(?<![a-z])(time|date)|^t[\W_])")


class Layout(NamedTuple):
    names: list[str]
    columns: Columns
    kinds: dict[int, Kind]
    # Of a wide table.
    individuals: np.ndarray | None

    @property
    def clock(self) -> str | None:
        """Without one, each row of a wide table is a frame."""
        rows = None if self.individuals is None else "index"
        return next((name for name in ("frame", "time") if name in self.columns), rows)

    def angles(self, source: Source, *above: Sequence[str]) -> Angles:
        """In the unit that these rows of names and units give them."""
        labels = (" ".join(row[i] for row in above if i < len(row)) for i in self.columns.get("angle", ()))
        return Angles(source, next(labels, None))

    def times(self, marks: np.ndarray, times: np.ndarray, source: Source) -> np.ndarray:
        """Of the frames, from the clock and the time in the first row of each."""
        if len(marks) > 1 and not (np.diff(times) > 0).all():
            source.warn("its time does not rise with its frame, so the frames' numbers are the times")
            return marks
        is_date = any(self.kinds[index] == "date" for index in self.columns.get("time", ()))
        if is_date and times[-1] < _DAY and (np.diff(times) > _DAY / 2).any():
            source.warn("its times are read as those of one day; if they pass midnight, add a date")
        return times - times[0] if is_date and not source.request.in_series else times

    def block(self, values: Mapping[int, np.ndarray], places: Block, request: Request) -> Block:
        """With a row for each particle, of the quantities that `values` covers. `places` is for each row."""
        columns = {name: found for name, found in self.columns.items() if found[0] in values}
        shared = places | {name: values[columns.pop(name)[0]] for name in _CLOCKS if name in columns}
        if "date" in shared:
            shared["time"] = shared["time"] + shared.pop("date")
        if self.individuals is None:
            return gathered(values, columns, request) | shared
        count, rows = len(self.individuals), len(places["row"])
        block: Block = {name: each.repeat(count) for name, each in shared.items()}
        for name, found in columns.items():
            stacked = np.column_stack([values[index] for index in found])
            block[name] = stacked.ravel() if name == "angle" else stacked.reshape(rows * count, -1)
        return block | {"id": np.tile(self.individuals, rows)}


def find_layout(
    names: list[str], sample: list[list[str]], source: Source, pose: Sequence[tuple[str, str]] = ()
) -> Layout:
    """`sample` has the first cells of each column. `pose` may stand for `names`, with their individuals."""
    request, individuals, names = source.request, None, names or [name for _, name in pose]
    if request.body_part and not pose:
        raise request.without_effect("body_part", "no header of DeepLabCut's is read")
    columns = columns_by_name(["frame"] if pose else names, request, one_direction=not request.columns)
    if {"position", "unwrapped", "id"}.isdisjoint(columns):
        labels, own = columns_of_individuals(pose or list(map(individual_and_name, names)), request)
        is_sure = pose or request.columns or all(re.search(r"\d", label) for label in labels)
        if labels and (is_sure or labels[1:]):
            columns = {name: found for name, found in columns.items() if name in _CLOCKS} | own
            are_numbers = all(re.fullmatch("0|[1-9][0-9]{0,17}", label) for label in labels)
            individuals = np.array(labels).astype(np.int64 if are_numbers else str)
            if not is_sure:
                source.warn(f"{', '.join(labels)} are read as individuals, and not as parts of one", names)
    if {"position", "unwrapped"}.isdisjoint(columns):
        raise InputError(lacking(names, sample, request))
    kinds = _adopt_clocks(columns, sample, source)
    kinds |= dict.fromkeys(columns.get(SPECIES, ()), "text")
    kinds |= _adopt_id(columns, names, sample, source) if individuals is None else {}
    numbers: dict[int, Kind] = {index: "number" for indices in columns.values() for index in indices}
    return Layout(names, columns, numbers | kinds, individuals)


def lacking(names: list[str], sample: list[list[str]], request: Request) -> str:
    wanted = "a position" if request.tracks else "a position and a heading"
    return (
        f"the columns {', '.join(filter(None, names))} do not give {wanted} in {request.dimensions or 2} "
        f"dimensions, as {expected_header(request.dimensions)} would. {proposal(sample, request)}"
    )


def _adopt_clocks(columns: Columns, sample: list[list[str]], source: Source) -> dict[int, Kind]:
    request, kinds = source.request, dict[int, Kind]()
    time = sample[columns["time"][0]][0] if "time" in columns else ""
    # A date only completes a time of day.
    if not ("date" in columns and ":" in time[:3] and TimeReader.fits(time)):
        columns.pop("date", None)
        if re.fullmatch(r"\d+:\d\d", time):
            source.warn(f"its time {time} is read as hours and minutes; h:mm:ss leaves no doubt")
    for quantity in [name for name in _CLOCKS if name in columns]:
        (index,) = columns.pop(quantity)
        is_needed = request.columns or (request.tracks and not kinds and "id" not in columns)
        if (kind := kind_of_times(sample[index])) and (quantity != "date" or kind == "date"):
            columns[quantity], kinds[index] = [index], kind
        elif is_needed and len(set(sample[index])) > 1:
            raise InputError(
                f"its {quantity} {sample[index][0][:40]!r} is not like 2.5 or 2021-03-04 09:30:00; "
                f'rewrite the column, or name it "skip" in {request.key("columns")}'
            )
    return kinds


def _adopt_id(columns: Columns, names: list[str], sample: list[list[str]], source: Source) -> dict[int, Kind]:
    """A name that could also be of a group, such as fish or pedID, counts if it tells the rows apart."""
    clocks = [sample[columns[name][0]] for name in _CLOCKS if name in columns]
    times = list(zip(*clocks[: 1 if "frame" in columns else 2], strict=True)) or [()] * len(sample[0])
    labels = [i for i in columns.pop("label", []) if _are_unique(sample[i], times)]
    others = (i for i, name in enumerate(names) if _LIKE_AN_ID.search(name) and [i] not in columns.values())
    labels += [index for index in others if _tells_apart(sample[index], times)]
    found = columns.pop("id", labels[:1] if clocks or source.request.one_frame else [])
    if not found or (ids := set(sample[found[0]])) <= MISSING:
        return {}
    if len(ids) == 1 < len(times) and not (clocks or source.request.tracks or source.request.columns):
        source.warn(f"its {names[found[0]]} is the same in all rows, each of which is read as a particle")
        return {}
    columns["id"] = found
    return {found[0]: kind_of_ids(list(ids - MISSING if clocks else ids))}


def _are_unique(cells: list[str], frames: Sequence[object]) -> bool:
    return len(set(zip(cells, frames, strict=True))) == len(cells)


def _tells_apart(cells: list[str], frames: Sequence[object]) -> bool:
    """Whether no two rows of a frame have the same, and they come again in other frames."""
    return _are_unique(cells, frames) and (len(set(cells)) < len(cells) or len(set(frames)) == 1)


def report_unused(layout: Layout, sample: list[list[str]], frames: np.ndarray, source: Source) -> None:
    """`frames` has the frame of each row of the sample."""
    request, names = source.request, layout.names
    used = {index for found in layout.columns.values() for index in found}
    unused = [index for index, name in enumerate(names) if index not in used and name != "skip"]
    if listed := ", ".join(dict.fromkeys(names[index] for index in unused if names[index])):
        source.notes.append(f"these columns are not read: {listed}")
    lacks_id = "id" not in layout.columns and layout.individuals is None
    by_order = lacks_id and (len(source.times) > 1 or request.in_series)
    for index in () if request.columns else unused:
        name, cells, numbers = names[index], sample[index], as_numbers(sample[index])
        if len(set(cells)) < 2 or folded(name) in SPECIES_NAMES:
            continue
        repeats = len(set(cells)) < len(cells)
        is_id = by_order and not (numbers % 1 > 0).any() and _tells_apart(cells, frames.tolist())
        is_id = is_id or bool(lacks_id and _LIKE_AN_ID.search(name) and (repeats or by_order))
        rises = len(cells) > 3 and (np.diff(numbers) >= 0).all() and (request.tracks or repeats)
        is_time = rises and not (layout.clock or folded(name) in _ROW_NUMBERS)
        is_time = is_time or bool(_LIKE_A_TIME.search(name)) or TimeReader.fits(cells[0])
        if is_id or folded(name) == "date" or (is_time and "time" not in layout.columns):
            role = "id" if is_id else "time"
            named = [*names[:index], role, *names[index + 1 :]]
            return source.warn(f'the column "{name}" is not read, but could be the {role}', named)
