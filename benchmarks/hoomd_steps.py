"""Run by against_lammps.py with the Python of HOOMD-blue: STATE.npz STEPS. Prints the processor seconds."""

import sys
import time

import hoomd
import numpy as np


def main(path: str, steps: int) -> None:
    given = np.load(path)
    box, (count, dimensions) = float(given["box"]), given["position"].shape
    flat = [(0, 0), (0, 3 - dimensions)]
    snapshot = hoomd.Snapshot()
    snapshot.configuration.box = [box, box, box * (dimensions == 3), 0, 0, 0]
    snapshot.particles.N, snapshot.particles.types = count, ["A"]
    snapshot.particles.position[:] = np.pad(given["position"] - box / 2, flat)
    # The rotation that takes the x axis to the heading.
    x, y, z = np.pad(given["heading"].astype(float), flat).T
    turn = np.column_stack([1 + x + 1e-12, 0 * x, -z, y])
    snapshot.particles.orientation[:] = turn / np.linalg.norm(turn, axis=1, keepdims=True)
    simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
    simulation.create_state_from_snapshot(snapshot)

    everyone = hoomd.filter.All()
    repulsion = hoomd.md.pair.LJ(hoomd.md.nlist.Cell(buffer=0.3), default_r_cut=2 ** (1 / 6))
    repulsion.params["A", "A"] = {"epsilon": 1, "sigma": 1}
    thrust = hoomd.md.force.Active(everyone)
    thrust.active_force["A"], thrust.active_torque["A"] = (float(given["speed"]), 0, 0), (0, 0, 0)
    method = hoomd.md.methods.Brownian(everyone, kT=float(given["diffusion"]))
    simulation.operations.integrator = hoomd.md.Integrator(
        float(given["dt"]), methods=[method], forces=[repulsion, thrust]
    )
    simulation.operations += thrust.create_diffusion_updater(1, float(given["rotational_diffusion"]))
    simulation.run(1)
    start = time.process_time()
    simulation.run(steps)
    print(time.process_time() - start)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
