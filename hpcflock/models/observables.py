"""What can be recorded."""

from typing import NamedTuple

from hpcflock.species import SPECIES_DIM


class Observable(NamedTuple):
    description: str
    dims: tuple[str, ...] = ("step",)
    # Costly ones are measured outside the step kernel, every `costly_every` steps.
    costly: bool = True


OBSERVABLES = {
    "polarization": Observable("length of the mean heading", costly=False),
    "polarization_by_species": Observable(
        "the same within each species", ("step", SPECIES_DIM), costly=False
    ),
    "mean_velocity": Observable("mean of the velocities", ("step", "axis"), costly=False),
    "mean_speed": Observable("mean of the speeds", costly=False),
    "nematic_order": Observable("alignment that ignores the sense of a heading", costly=False),
    "center_of_mass": Observable("mean of the unwrapped positions", ("step", "axis"), costly=False),
    "mean_neighbors": Observable("mean number of neighbours, the particle itself included"),
    "angular_momentum": Observable("normalised rotation about the centre of mass"),
    "dispersion_parallel": Observable("mean square extent along the mean velocity"),
    "dispersion_perpendicular": Observable("mean square extent across the mean velocity"),
    "alignment_range": Observable("mean distance to the neighbours"),
    "curvature": Observable("mean curvature of the trajectories"),
    "largest_cluster": Observable("share of the particles in the largest cluster"),
    "largest_cluster_polarization": Observable("polarization of the largest cluster"),
    "relative_diffusion": Observable("how far neighbours have drifted apart over diffusion_lag"),
    "encounters": Observable("distinct particles that a tagged one met in encounter_window"),
    "informed_fraction": Observable("share of the particles that news has reached by contact"),
}

NEED_CLUSTERS = {"largest_cluster", "largest_cluster_polarization", "cluster_size"}

HISTOGRAMS = {
    "speed": Observable("particles by speed", ("histogram_step", "speed_bin")),
    "speed_neighbors": Observable(
        "particles by number of neighbours and speed", ("histogram_step", "neighbors_bin", "speed_bin")
    ),
    "cluster_size": Observable("clusters by size", ("histogram_step", "cluster_size_bin")),
    "angular_momentum": Observable(
        "particles by angular momentum about the centre of mass", ("histogram_step", "angular_momentum_bin")
    ),
}
