from typing import ClassVar

import hpcflock
from hpcflock.rules import Vector, atan2, cos, erf, exp, log, maximum, sign, sin, where


class Everything(hpcflock.Model):
    """No physics: a rule that uses all that the released language has."""

    state: ClassVar = {"speed": "number", "memory": "vector", "aim": "direction", "mood": "number"}

    scale: float = 1.0

    def start(self, me, random):
        me.mood = random.normal()
        me.memory = random.in_ball()

    def contribution(self, me, other):
        weight = self.scale * exp(-other.distance) * cos(other.mood - me.mood)
        ahead = other.offset.dot(me.heading) > 0
        return weight * other.memory, where(ahead, other.aim, 0), ahead, sin(other.position[1]), other.speed

    def respond(self, me, total, random):
        pull, aims, ahead, waves, speeds = total
        me.aim = random.turned(aims.unit(me.aim), 0.3)
        me.memory = (pull + random.direction()).unit() * erf(waves)
        me.mood = atan2(pull[0], pull[1]) + sign(me.mood) * log(1 + ahead) + maximum(speeds, 1) ** 0.3
        me.heading = (me.aim + Vector(me.position[0] / 50, random.uniform())).unit()
        me.speed = random.uniform(0.1, 0.9)
        me.move(me.speed * me.heading)
