"""What a rule can read of a particle besides its motion: id, species, step and box."""

from typing import ClassVar

import numpy as np
import pytest

from hpcflock import InputError, Model
from hpcflock.boundaries.periodic import Periodic
from hpcflock.domain.communicator import Communicator
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.layout import record_layout
from hpcflock.particles.records import column
from hpcflock.particles.space import Space
from hpcflock.rules import choose, maximum, where
from tests.support.swarms import after_one_step

LARGE = 2**24

SUMS = {
    "parity": (lambda me: me.id % 2, lambda i, s: i % 2),
    "single": (lambda me: me.id == LARGE + 1, lambda i, s: i == LARGE + 1),
    "below": (lambda me: me.id < LARGE + 1.5, lambda i, s: i < LARGE + 1.5),
    "signed": (lambda me: (3 - me.id) % 7, lambda i, s: (3 - i) % 7),
    "floored": (lambda me: (-me.id // 3) % -5, lambda i, s: (-i // 3) % -5),
    "by_zero": (lambda me: me.step % (me.id % 2), lambda i, s: np.where(i % 2, s % 1, 0)),
    "beat": (lambda me: (me.step + me.id * 2) % 10, lambda i, s: (s + i * 2) % 10),
    "real_beat": (lambda me: me.step % 2.5, lambda i, s: s % 2.5),
    "chosen": (lambda me: where(me.id % 2 == 0, me.id, 1) % 3, lambda i, s: np.where(i % 2 == 0, i, 1) % 3),
    "larger": (lambda me: maximum(me.id, LARGE + 1) % 4, lambda i, s: np.maximum(i, LARGE + 1) % 4),
    "halved": (lambda me: (me.id % 3) / 2, lambda i, s: i % 3 / 2),
    "kind": (
        lambda me: choose(me.species, [5, 7, 9]),
        lambda i, s: 5 + 2 * (i > LARGE) + 2 * (i > LARGE + 2),
    ),
    "side": (lambda me: me.box[1] % 4, lambda i, s: 2.5),
}


class Arithmetic(Model):
    state: ClassVar = dict.fromkeys([*SUMS, "met"], "number")

    def contribution(self, me, other):
        return other.id % 5 + (other.id == me.id)

    def respond(self, me, total, random):
        me.met = total
        for name, (traced, _) in SUMS.items():
            setattr(me, name, traced(me))


def test_ids_species_and_steps_are_exact_where_floats_are_not():
    ids, step = np.array([0, 1, *range(LARGE - 1, LARGE + 6), 2**31 - 2]), 2**40 + 3
    layout = record_layout(2, tuple(Arithmetic.state.items()))
    space, starts = Space(2, (4.0, 6.5), 1.0, Periodic()), (0, LARGE + 1, LARGE + 3)
    swarm = Swarm(Arithmetic(), layout, space, len(ids), Communicator(), bytes(16), species_starts=starts)
    swarm.replace_rows(len(ids))
    # On both sides of the border, so that each meets the others as ghosts too.
    position = np.column_stack([np.where(ids % 2, 0.1, 3.9), np.ones(len(ids))])
    swarm.fill({"id": ids, "position": position, "heading": np.tile([1.0, 0.0], (len(ids), 1))})
    swarm.step = step
    swarm.advance(1)
    records = swarm.records()
    records = records[np.argsort(column(layout, records, "id"))]
    for name, (_, plain) in SUMS.items():
        np.testing.assert_array_equal(column(layout, records, name), plain(ids, step), err_msg=name)
    np.testing.assert_array_equal(column(layout, records, "met"), (ids % 5).sum() + 1)


@pytest.mark.parametrize(
    ("respond", "message"),
    [
        (lambda me: me.move(me.box), "no box"),
        (lambda me: [0.1, 0.2][me.species], "choose"),
        (lambda me: setattr(me, "id", 1), "only be read"),
        (lambda me: setattr(me, "velocity", me.heading), "velocity_of"),
    ],
)
def test_mistakes_get_their_remedy(respond, message):
    class Mistaken(Model):
        def contribution(self, me, other):
            return 1

        def respond(self, me, total, random):
            respond(me)

    with pytest.raises(InputError, match=message):
        after_one_step(Mistaken(), 2, 1)


def test_a_state_named_species_stays_the_models_own():
    class Older(Model):
        state: ClassVar = {"species": "number"}

        def contribution(self, me, other):
            return 1

        def respond(self, me, total, random):
            me.species = me.species + 0.5

    assert after_one_step(Older(), 2, 1, species=np.array([2.0]))["species"] == 2.5
