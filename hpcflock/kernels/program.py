"""The set of kernels that one model needs, compiled or loaded from the cache."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from hpcflock.kernels import contacts, listed, metric, routing, sorting, stepping, tree, voronoi
from hpcflock.kernels.cache import COMPILER_LOCK, Kernel, Notify, compiled, processor_features
from hpcflock.kernels.generated import gathering, responding, searching, totals
from hpcflock.kernels.generated.emitter import generate
from hpcflock.kernels.generated.tracing import Rule, runtime_parameters
from hpcflock.kernels.workspace import LANES
from hpcflock.models.base import Model
from hpcflock.models.trackers import MET_WORDS
from hpcflock.rules import Everyone, Metric, Nearest, RandomOthers, Voronoi


@dataclass(frozen=True)
class Program:
    # By the field of the workspace that holds the kernel's address.
    stages: dict[str, Kernel]
    start: Kernel
    sum_count: int
    block_lanes: int


_programs: dict[Any, Program] = {}


def program_for(rule: Rule, search: type, narrow: bool, sampled: tuple[str, ...], notify: Notify) -> Program:
    """Raises InputError for a rule that cannot be compiled."""
    variable = runtime_parameters(rule.model)
    fixed = repr([(name, None if name in variable else value) for name, value in rule.model])
    key = (type(rule.model), fixed, rule.layout, rule.trackers, rule.periodic, search, narrow, sampled)
    with COMPILER_LOCK:
        if key not in _programs:
            _programs[key] = _build(rule, search, narrow, sampled, notify)
        return _programs[key]


def _build(rule: Rule, search: type, narrow: bool, sampled: tuple[str, ...], notify: Notify) -> Program:
    # With 256-bit registers, a block of 16 would spill its sums to memory.
    lanes = LANES if "+avx512f" in processor_features() else LANES // 2
    writers: dict[str, Any] = {"respond": partial(responding.respond, rule)}
    plain: dict[str, Callable[[int, int, int], int]] = {
        "prepare": stepping.prepare_step,
        "route": routing.wrap_and_mirror,
        "finish": stepping.finish_step,
    }
    if search is Metric:
        plain |= {"sort": sorting.sort_into_cells, "update": metric.update_metric}
        writers["gather"] = partial(gathering.gather_ranges, rule, lanes, narrow)
    elif search is Everyone:
        plain |= {"sort": sorting.keep_order, "update": listed.update_with_totals}
        writers["add_everyone"] = partial(totals.add_everyone, rule)
    else:
        plain["update"] = listed.update_listed
        writers["gather"] = partial(gathering.gather_table, rule)
    if search is Voronoi:
        plain |= {"sort": sorting.sort_into_cells, "search": voronoi.list_voronoi_neighbors}
        writers["adjacent"] = searching.voronoi_adjacency
    elif search is Nearest:
        plain["sort"] = tree.build_tree
        writers["search"] = partial(searching.list_nearest, rule.layout.dimensions, rule.periodic)
    elif search is RandomOthers:
        plain |= {"sort": sorting.sort_by_id, "search": listed.draw_others}
    if MET_WORDS[0] in rule.layout.slots:
        plain["meet"] = contacts.meet_tagged
    if type(rule.model)._predict is not Model._predict:
        writers["predict"] = partial(responding.predict, rule)
    if sampled:
        writers["measure"] = partial(totals.take_sample, rule, sampled)

    # The user's part goes first, so that a mistake in it shows at once.
    stages = {stage: generate(writer, notify) for stage, writer in writers.items()}
    if rule.uses_center:
        stages["add_positions"] = generate(partial(totals.add_positions, rule), notify)
    start = generate(partial(responding.start, rule), notify)
    stages |= {stage: compiled(function, notify) for stage, function in plain.items()}
    return Program(stages, start, rule.sum_count, lanes)
