import numpy as np
import pytest
from remeasured_fits import FOREST, OPTIONS, fit

from sylvacast.models import ipm
from sylvacast.simulation.inventory import simulated_inputs


@pytest.fixture(scope="session")
def inputs():
    return simulated_inputs(FOREST, 250, range(2000, 2020), np.random.default_rng(0))


@pytest.fixture(scope="session")
def fits(inputs):
    return [(taxon, fit(inputs, taxon)) for taxon in ipm.MODEL.taxa(inputs, OPTIONS)]


@pytest.fixture(scope="session")
def problem(inputs):
    return ipm.MODEL.prepare(inputs, ipm.MODEL.taxa(inputs, OPTIONS)[0], OPTIONS)
