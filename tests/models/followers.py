from typing import Any, ClassVar

import hpcflock
from hpcflock.rules import Metric, best


class Followers(hpcflock.Model):
    """It notes the most crowded of its other neighbours, the nearest, and one at random."""

    state: ClassVar = dict.fromkeys(["crowd", "leader", "gap", "chosen", "draws", "crowds"], "number") | {
        "seen": "vector"
    }

    speed: float = 0.004
    radius: float = 1.0
    among: Any = None

    def neighborhood(self, particles):
        return self.among or Metric(self.radius)

    def first_contribution(self, me, other):
        return other.distance < 0.8

    def first_response(self, me, total):
        me.crowd = total

    def contribution(self, me, other):
        is_other = other.id != me.id
        return (
            best((other.id + 1, other.heading), by=other.crowd, where=is_other),
            other.crowd,
            best(other.distance, by=-other.distance, where=is_other),
            best(other.id, by=other.uniform()),
            other.uniform(),
        )

    def respond(self, me, total, random):
        (me.leader, me.seen), me.crowds, me.gap, me.chosen, me.draws = total
        me.heading = random.turned(me.seen.unit(if_zero=me.heading), 0.3 + 0.01 * me.draws)
        me.move(self.speed * me.heading)
