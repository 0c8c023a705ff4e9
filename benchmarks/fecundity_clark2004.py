"""What the model of Clark, LaDeau and Ibáñez (2004) needs in order to converge on a real stand.

    python benchmarks/fecundity_clark2004.py FOLDER CASE [--chains 2] [--draws 300]

The folder holds one species. The case `real` fits the paper's model to its counts, and `simulated` to counts
drawn on the same map from the paper's estimates for Liriodendron. Any other case lists the additions of the
default model to keep, such as `background,trap_sd,count_sd`, and has the default's priors.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from sylvacast.inference.diagnostics import parameter_table
from sylvacast.models.fecundity import MODEL, FecundityOptions
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.gibbs import DiscreteStates, FecundityArrays
from sylvacast.models.fecundity.user_priors import DEFAULTS
from sylvacast.sources.stand import StandInput, read_stand

TABLE_2 = {
    "alpha0": 3.37,
    "size_effect": 0.577,
    "tau2": 0.0054,
    "sigma2": 0.559,
    "autocorrelation": 0.371,
    "u": 720,
}


def with_simulated_counts(problem, rng):
    alpha0, alpha1, tau2, sigma2, rho, u = TABLE_2.values()
    discrete = DiscreteStates.start(problem.arrays, rng)
    position = rng.standard_normal(discrete.full_data.at[-1])
    position[:3] = np.log(10**alpha0 * 30**alpha1), np.log(u), np.arctanh(rho)
    position[[Scalar.TREE_SD, Scalar.TREE_YEAR_SD]] = np.log(10) * np.sqrt([tau2, sigma2])
    position[discrete.full_data.at[Block.SLOPES]] = alpha1
    discrete.target.evaluate(position)
    counts = rng.poisson(np.exp(discrete.full_data.work.log_mean)).astype(float)
    study = replace(problem.study, cells=problem.study.cells.assign(count_min=counts, count_max=counts))
    return replace(problem, study=study, arrays=FecundityArrays.of(study, DEFAULTS, published=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("case")
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--draws", type=int, default=300)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    threadpool_limits(1)
    groups = read_stand([StandInput(path=arguments.folder)]).groups
    inputs = xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()})
    options = FecundityOptions(variant="clark2004" if arguments.case in ("real", "simulated") else "default")
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    if arguments.case == "simulated":
        problem = with_simulated_counts(problem, rng)
    kept, design = arguments.case.split(","), problem.arrays.design
    design.used[Scalar.PLOT_SD :] *= [scalar.name.lower() in kept for scalar in Scalar][Scalar.PLOT_SD :]
    design.like_stock[:] *= "background" in kept

    began = time.process_time()
    chains = [problem.sample(rng, arguments.draws, None).posterior for _ in range(arguments.chains)]
    table = parameter_table(xr.concat(chains, "chain")).set_index("parameter").drop(columns=["mean", "sd"])
    print(table.join(xr.Dataset(TABLE_2).to_pandas().rename("paper")).round(3).to_string())
    print(
        f"{time.process_time() - began:.0f} CPU seconds, least ESS {table['ess_bulk'].min():.0f}, "
        f"greatest R-hat {table['r_hat'].max():.2f}"
    )


if __name__ == "__main__":
    main()
