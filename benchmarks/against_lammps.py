"""Active Brownian particles here, in LAMMPS and in HOOMD-blue, from the same dense state, each on one core.

Needs `pip install -e ".[lammps]"`. Only the steps are timed: no start, no compiling and no output.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from stopwatch import engine_for, row, spent_by, spread, table

from hpcflock.engine import Engine

MODEL = {"name": "active_brownian", "speed": 24.0, "diffusion": 0.3, "rotational_diffusion": 0.9, "dt": 5e-5}

# With a friction of 1 the temperature is D. Neighbour lists are rebuilt only when they must be.
SETUP = """
dimension {dimensions}
atom_style hybrid sphere dipole
read_data start.data
pair_style lj/cut {cutoff}
pair_coeff * * {epsilon} {diameter}
neighbor 0.3 bin
neigh_modify every 1 delay 0 check yes
fix move all brownian/sphere {diffusion} 5 gamma_t 1 gamma_r {rotational_friction} rng {noise}
fix swim all propel/self dipole {speed}
timestep {dt}
"""


def run_lammps(
    directory: Path,
    model: dict[str, Any],
    box: float,
    state: dict[str, Any],
    commands: str,
    noise: str = "gaussian",
) -> str:
    """Set up the model on a state in a periodic box, carry out the commands, and give the log."""
    count, dimensions = state["position"].shape
    position, heading = (np.pad(state[key], [(0, 0), (0, 3 - dimensions)]) for key in ("position", "heading"))
    depth = f"0 {box}" if dimensions == 3 else "-0.5 0.5"
    header = f"\n\n{count} atoms\n1 atom types\n0 {box} xlo xhi\n0 {box} ylo yhi\n{depth} zlo zhi\n"
    np.savetxt(
        directory / "start.data",
        np.column_stack([np.arange(count) + 1, position, heading]),
        fmt="%d 1 %.12g %.12g %.12g 1 1 0 %.12g %.12g %.12g",
        header=f"{header}\nMasses\n\n1 1\n\nAtoms\n",
        comments="",
    )
    model = {"diameter": 1.0, "epsilon": 1.0} | model
    setup = SETUP.format(
        **model,
        dimensions=dimensions,
        cutoff=2 ** (1 / 6) * model["diameter"],
        rotational_friction=model["diffusion"] / model["rotational_diffusion"],
        noise=noise,
    )
    (directory / "in.lammps").write_text(setup + commands)
    # The wheel does not find the MPI of its own environment by itself.
    libraries = os.pathsep.join(filter(None, [f"{sys.prefix}/lib", os.environ.get("LD_LIBRARY_PATH")]))
    result = subprocess.run(
        [Path(sys.executable).with_name("lmp"), "-in", "in.lammps"],
        cwd=directory,
        env=os.environ | {"LD_LIBRARY_PATH": libraries, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        raise RuntimeError(f"LAMMPS failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def lammps_seconds(noise: str, box: float, state: dict[str, Any], steps: int) -> float:
    """Processor time, by LAMMPS's own account of its loop."""
    with TemporaryDirectory() as directory:
        log = run_lammps(Path(directory), MODEL, box, state, f"run {steps}\n", noise)
    ((seconds, percent),) = re.findall(r"Loop time of (\S+).*?(\S+)% CPU use", log, re.DOTALL)
    return float(seconds) * float(percent) / 100


def hoomd_seconds(python: str, box: float, state: dict[str, Any], steps: int) -> float:
    with TemporaryDirectory() as directory:
        np.savez(
            path := f"{directory}/start.npz",
            box=box,
            position=state["position"],
            heading=state["heading"],
            **MODEL,
        )
        return float(
            spent_by(python, Path(__file__).with_name("hoomd_steps.py"), path, steps).output.split()[0]
        )


def own_seconds(engine: Engine, steps: int) -> float:
    start = time.process_time()
    engine.advance(steps)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=10_000)
    parser.add_argument("--density", type=float, default=0.7)
    parser.add_argument("--settle", type=int, default=2000, help="steps in which the lattice melts")
    parser.add_argument("--work", type=float, default=3e6, help="particle steps in each timing")
    parser.add_argument("--rounds", type=int, default=5)
    installed = sys.executable if find_spec("hoomd") else None
    parser.add_argument("--hoomd", metavar="PYTHON", default=installed, help="a Python that has HOOMD-blue")
    options = parser.parse_args()
    steps = max(10, round(options.work / options.particles))
    print("Processor time in ns per particle and step, and its ratio to ours, as median and range.")
    others = {f"LAMMPS, {noise} noise": partial(lammps_seconds, noise) for noise in ("gaussian", "uniform")}
    if options.hoomd:
        others["HOOMD-blue"] = partial(hoomd_seconds, options.hoomd)
    table("Dimensions", "hpcflock", *(heading for name in others for heading in (name, "Ratio")))
    for dimensions in (2, 3):
        box = (options.particles / options.density) ** (1 / dimensions)
        system = {"dimensions": dimensions, "particles": options.particles, "box": box}
        engine = engine_for(MODEL, system, options.settle, record={"observables_every": 1000})
        rounds = []
        for _ in range(options.rounds):
            theirs = [program(box, engine.particles(), steps) for program in others.values()]
            rounds.append([own_seconds(engine, steps), *theirs])
        ours, *theirs = 1e9 * np.transpose(rounds) / (steps * options.particles)
        row(dimensions, spread(ours), *(spread(each) for other in theirs for each in (other, other / ours)))


if __name__ == "__main__":
    main()
