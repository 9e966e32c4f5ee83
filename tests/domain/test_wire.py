"""What ranks receive in a step, counted on the wires of real nodes."""

import numpy as np
import pytest

from tests.support.engines import ROOT


@pytest.mark.system
def test_a_rank_receives_no_more_on_a_larger_machine(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import wire

    nine, sixteen = wire.on_nodes(9, steps=24), wire.on_nodes(16, steps=24)
    for case in wire.MODELS:
        # A halo alone is 11 kB, and everyone else's particles would be over 1,000.
        assert 8_000 < np.mean(sixteen[case]) < 1.3 * np.mean(nine[case]), case
        assert max(sixteen[case]) < 60_000, case
