import hpcflock
from hpcflock.rules import field, histogram


class Near(hpcflock.Observer):
    def contribution(self, me, other):
        return 1

    def observe(self, me, total):
        return {"count": total, "counts": histogram(total, 0, 8, 4), "density": field(1, 2.0, axes="y")}
