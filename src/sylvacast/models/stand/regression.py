"""Linear predictors whose coefficients lie in the vector of global parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sylvacast.numerics.jit import Floats, Ints, jit


class Regression(NamedTuple):
    columns: Floats  # (term, record)
    coefficient: Ints  # by term
    effects: Ints  # (factor, record): the parameter that each record's level adds

    @classmethod
    def of(cls, records: int, columns: Mapping[int, ArrayLike], effects: Sequence[Ints] = ()) -> "Regression":
        return cls(
            np.array(list(columns.values()), float, order="C").reshape(len(columns), records),
            np.array(list(columns), np.int64),
            np.array(effects, np.int64, order="C").reshape(len(effects), records),
        )


@jit
def predict(values: Floats, regression: Regression) -> Floats:
    predicted = np.zeros(regression.columns.shape[1])
    for term, which in enumerate(regression.coefficient):
        column, slope = regression.columns[term], values[which]
        for k in range(predicted.size):
            predicted[k] += slope * column[k]
    for levels in regression.effects:
        for k in range(predicted.size):
            predicted[k] += values[np.uint64(levels[k])]
    return predicted


@jit
def predict_backward(regression: Regression, grad_predicted: Floats, grad_values: Floats) -> None:
    for term, which in enumerate(regression.coefficient):
        column, total = regression.columns[term], 0.0
        for k in range(grad_predicted.size):
            total += column[k] * grad_predicted[k]
        grad_values[which] += total
    for levels in regression.effects:
        for k in range(grad_predicted.size):
            grad_values[np.uint64(levels[k])] += grad_predicted[k]
