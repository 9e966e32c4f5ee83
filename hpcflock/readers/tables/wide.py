"""Wide tables, with a row for each frame and columns for each individual, as animal trackers write them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hpcflock.errors import InputError
from hpcflock.readers.names import LONGEST_NAME, Columns, columns_by_name, folded, motion_in
from hpcflock.readers.source import Request

_EDGE_OF_A_WORD = re.compile(r"(?<=[^\W\d_])(?=[\W\d_])|(?<=[\W\d_])(?=[^\W\d_])")


def individual_and_name(column: str) -> tuple[str, str]:
    """As in x1, x_fish1 and fish1_heading_x. The individual is empty if the column names none."""
    name, bracket, unit = column[:LONGEST_NAME].replace("[", "(").partition("(")
    cuts = [edge.start() for edge in _EDGE_OF_A_WORD.finditer(name)][:8]
    halves = [pair for cut in cuts for pair in ((name[:cut], name[cut:]), (name[cut:], name[:cut]))]
    known = [(who.strip(" _.-"), own + bracket + unit) for who, own in halves if motion_in([own])]
    return max(known, key=lambda pair: len(folded(pair[1])), default=("", column))


def pose_columns(levels: Mapping[str, Sequence[str]], request: Request) -> list[tuple[str, str]]:
    """The individual and name of each of DeepLabCut's columns, from the rows of its header."""
    parts, key = list(dict.fromkeys(levels["bodyparts"])), request.key("body_part")
    chosen = parts[0] if len(parts) == 1 and not request.body_part else request.body_part
    if chosen not in parts:
        raise InputError(f'has the body parts {", ".join(parts)}; choose one, as in {key} = "{parts[0]}"')
    individuals = levels.get("individuals", ["0"] * len(levels["coords"]))
    columns = zip(individuals, levels["bodyparts"], levels["coords"], strict=False)
    return [("", "frame"), *((who, name) if part == chosen else ("", "skip") for who, part, name in columns)]


def columns_of_individuals(owned: Sequence[tuple[str, str]], request: Request) -> tuple[list[str], Columns]:
    """Those that have a position, and for each quantity that all have, the columns of one after another."""
    indices: defaultdict[str, list[int]] = defaultdict(list)
    for index, (who, _) in enumerate(owned):
        indices[who].append(index)
    plain = Request(dimensions=request.dimensions or 2)
    found = {who: columns_by_name([owned[i][1] for i in indices[who]], plain, True) for who in indices if who}
    partial = [who for who, columns in found.items() if not columns and who[-1].isdecimal()]
    found = {who: columns for who, columns in found.items() if "position" in columns}
    if found and partial:
        raise InputError(f"individual {partial[0]} lacks a coordinate; add it, or remove its other columns")
    return list(found), {
        quantity: [indices[who][i] for who, columns in found.items() for i in columns[quantity]]
        for quantity, first in next(iter(found.values()), {}).items()
        if all(len(columns.get(quantity, ())) == len(first) for columns in found.values())
    }
