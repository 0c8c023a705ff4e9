"""The stand model's least effective draws a CPU second, beside release 0.1.0.

    python benchmarks/stand_speed.py ../released STAND TAXON [--draws 1000]

Each version runs one chain in a process of its own. The time includes warm-up, and not compilation.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path


def speed(stand: str, taxon: str, draws: int) -> float:
    import numpy as np
    import xarray as xr
    from threadpoolctl import threadpool_limits

    from sylvacast.inference.diagnostics import parameter_table
    from sylvacast.models.stand import MODEL, StandOptions, Survey, Truth, simulate
    from sylvacast.sources.stand import StandInput, read_stand

    def prepared(inputs, **keys):
        options = StandOptions(**keys)
        return MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)

    threadpool_limits(1)
    rng, groups = np.random.default_rng(0), read_stand([StandInput(path=stand)]).groups
    prepared(simulate(Truth(), Survey(plots=1, trees=30, traps=6, side_m=40.0), rng).inputs).sample(
        rng, 1, None
    )
    problem = prepared(
        xr.DataTree.from_dict({f"stand/{name}": each for name, each in groups.items()}), taxa=(taxon,)
    )
    began = time.process_time()
    posterior = problem.sample(rng, draws, None).posterior.expand_dims("chain")
    seconds, ess = (
        time.process_time() - began,
        parameter_table(posterior)[["ess_bulk", "ess_tail"]].min(axis=1),
    )
    print(f"{seconds:.0f} CPU s, least ESS {ess.min():.0f}, median {ess.median():.0f}", file=sys.stderr)
    return ess.min() / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in "released", "stand", "taxon":
        parser.add_argument(name)
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    here, speeds = Path(__file__).parent, []
    call = f"import stand_speed; print(stand_speed.speed{arguments.stand, arguments.taxon, arguments.draws})"
    for checkout in Path(arguments.released), here.parent:
        path = {"PYTHONPATH": os.pathsep.join([str(checkout / "src"), str(here)])}
        speeds.append(float(subprocess.check_output([sys.executable, "-c", call], env=os.environ | path)))
    print(f"{speeds[0]:.2f} against {speeds[1]:.2f} a second, or {speeds[1] / speeds[0]:.1f} times as many")


if __name__ == "__main__":
    main()
