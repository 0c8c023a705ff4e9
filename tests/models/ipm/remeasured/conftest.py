import numpy as np
import pytest
from remeasured_fits import FOREST, OPTIONS, fit

from sylvacast.models import ipm
from sylvacast.simulation.inventory import simulated_inputs


@pytest.fixture(scope="session")
def inputs():
    return simulated_inputs(FOREST, 250, range(2000, 2020), np.random.default_rng(0))


@pytest.fixture(scope="session")
def pool(inputs):
    return ipm.MODEL.pooling(OPTIONS).of(inputs, OPTIONS)


@pytest.fixture(scope="session")
def fits(inputs, pool):
    return [(taxon, fit(inputs, taxon, pool=pool)) for taxon in ipm.MODEL.taxa(inputs, OPTIONS)]


@pytest.fixture(scope="session")
def problem(inputs, pool):
    return ipm.MODEL.prepare(inputs, ipm.MODEL.taxa(inputs, OPTIONS)[0], OPTIONS, pool=pool).whole
