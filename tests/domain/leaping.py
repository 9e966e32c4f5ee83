import hpcflock
from hpcflock.rules import where


class Leaping(hpcflock.Model):
    """Now and then a particle leaps over whole domains, each time farther."""

    speed: float = 0.1

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.heading = random.turned(total.unit(me.heading), 1.0)
        me.move(me.heading * where(random.uniform() < 1e-3, 1.0 * me.step, self.speed))
