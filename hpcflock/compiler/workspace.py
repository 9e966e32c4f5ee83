"""The workspace: all memory of one swarm's kernels, found by type."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

from hpcflock.compiler.cache import Notify, processor_features
from hpcflock.compiler.groups import NEEDS_ROOM, Growing
from hpcflock.compiler.kernel import Kernel, Stage
from hpcflock.compiler.tracing import Inputs, Rule


class Register(NamedTuple):
    """For a traced kernel that fits its work to the processor's SIMD registers."""

    lanes: int  # of 32 bits


class Workspace(dict[type, Any]):
    """A group that nobody has added is made when a kernel first asks for it."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self.add(Register(16 if "+avx512f" in processor_features() else 8))

    def __missing__(self, kind: type) -> Any:
        self[kind] = kind()
        return self[kind]

    @property
    def rule(self) -> Rule:
        return self[Rule]

    @property
    def particles(self) -> int:
        return self[Inputs].particles

    def add(self, *members: object) -> None:
        self.update((type(member), member) for member in members)

    def stage(self, kernel: Kernel, instead: Mapping[type, object] | None = None) -> Stage:
        return kernel.bound(ChainMap(dict(instead or {}), self), self._notify)

    def stages(self, *kernels: Kernel) -> list[Stage]:
        return [self.stage(kernel) for kernel in kernels]

    def run(self, stage: Stage, first: int = 0, second: int = 0) -> None:
        while stage(first, second) == NEEDS_ROOM:
            for member in self.values():
                if isinstance(member, Growing):
                    member.make_room()
