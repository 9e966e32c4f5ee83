import hpcflock
from hpcflock.rules import best


class Voter(hpcflock.Model):
    """Each particle copies the heading of one neighbour, chosen at random, where Vicsek's averages all."""

    speed: float = 0.5
    radius: float = 1.0

    def contribution(self, me, other):
        return best(other.heading, by=other.uniform())

    def respond(self, me, total, random):
        me.heading = total
        me.move(self.speed * me.heading)
