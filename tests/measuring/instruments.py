"""What the tests measure with. Jobs name this file, so that ranks and workers load it as a user's."""

import os

import numpy as np

import hpcflock
from hpcflock.rules import Metric, Nearest, field, histogram, mean


class Around(hpcflock.Observer):
    radius: float = 1.5

    def neighborhood(self, particles):
        return Metric(self.radius)

    def contribution(self, me, other):
        return 1, other.offset

    def observe(self, me, total):
        count, pull = total
        return {
            "count": count,
            "pull": mean(pull, where=me.id < 50),
            "counts": histogram(count, low=5, high=25, bins=10),
            "cos2": field(me.heading[0] ** 2 - me.heading[1] ** 2, cell=2.0),
            "flow": field(me.velocity, cell=3.0, axes="y", where=count > 12),
            "now": me.step,
        }


class Crowding(hpcflock.Observer):
    k: int = 6

    def neighborhood(self, particles):
        return Nearest(self.k)

    def contribution(self, me, other):
        return other.distance

    def observe(self, me, total):
        return {"gap": total / self.k}


def spread(state, axis=0):
    if state.attrs["step"] == int(os.environ.get("FAIL_AT", -1)):
        raise ZeroDivisionError("on purpose")
    heading = state.heading[:, axis]
    return {
        "width": heading.std(),
        "tenths": np.histogram(heading, 10, (-1, 1))[0],
        "first": state.position[0],
    }


def peak(fields):
    return {"density": fields.density.max()}
