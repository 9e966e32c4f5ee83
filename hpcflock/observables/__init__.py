"""Observables: order parameters and all else that a run records as it goes.

Each is one object, which owns its checks, the state that particles carry for it, and its value. Begin with
`base.py`. `order.py` has those that are summed inside the step, and `shape.py` some that Python measures
between steps. A job's own [measure] begins in `measures.py`, and `probes.py` runs any `Observer`.
"""

from hpcflock.observables import clusters, encounters, motion, neighbors, order, pressure, shape
from hpcflock.observables.base import Observable
from hpcflock.observables.histograms import Histogram

__all__ = ["HISTOGRAMS", "OBSERVABLES", "Observable"]

OBSERVABLES: dict[str, Observable] = {
    each.name: each
    for each in (
        order.Polarization(),
        order.PolarizationBySpecies(),
        order.MeanVelocity(),
        order.MeanSpeed(),
        order.NematicOrder(),
        order.CenterOfMass(),
        neighbors.MeanNeighbors(),
        shape.AngularMomentum(),
        shape.DispersionParallel(),
        shape.DispersionPerpendicular(),
        neighbors.AlignmentRange(),
        motion.Curvature(),
        clusters.LargestCluster(),
        clusters.LargestClusterPolarization(),
        neighbors.RelativeDiffusion(),
        encounters.Encounters(),
        encounters.InformedFraction(),
        pressure.WallPressure(),
    )
}
HISTOGRAMS: dict[str, Histogram] = {
    each.name: each
    for each in (
        motion.Speeds(),
        motion.SpeedsAndNeighbors(),
        clusters.ClusterSizes(),
        shape.AngularMomenta(),
    )
}
