"""A tree's light, as the logarithm of its exposed crown.

light = light_intercept + light_size · ln(D / 20) + light_shade · shade + tree effect + tree's trend · time
"""

import numpy as np

from sylvacast.models.stand.layout import Lighting, Local, local
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.regression import predict, predict_backward
from sylvacast.numerics.jit import Floats, Ints, jit


@jit
def light_of(values: Floats, latent: Floats, at: Ints, lighting: Lighting) -> Floats:
    light, tree, decades = predict(values, lighting.regression), lighting.tree, lighting.decades
    effect, sd = local(latent, at, Local.LIGHT), values[P.LIGHT_SD]
    for k in range(light.size if effect.size else 0):
        light[k] += sd * effect[np.uint64(tree[k])]
    drift, sd = local(latent, at, Local.DRIFT), values[P.LIGHT_DRIFT_SD]
    for k in range(light.size if drift.size else 0):
        light[k] += sd * drift[np.uint64(tree[k])] * decades[k]
    return light


@jit
def light_backward(
    values: Floats,
    latent: Floats,
    at: Ints,
    lighting: Lighting,
    grad_light: Floats,
    grad_values: Floats,
    grad_latent: Floats,
) -> None:
    predict_backward(lighting.regression, grad_light, grad_values)
    for which, of_sd in (Local.LIGHT, P.LIGHT_SD.value), (Local.DRIFT, P.LIGHT_DRIFT_SD.value):
        effect, grad_effect, sd, grad_sd = (
            local(latent, at, which),
            local(grad_latent, at, which),
            values[of_sd],
            0.0,
        )
        for k in range(grad_light.size if effect.size else 0):
            tree = np.uint64(lighting.tree[k])
            grad = grad_light[k] * (lighting.decades[k] if which == Local.DRIFT else 1.0)
            grad_effect[tree] += sd * grad
            grad_sd += grad * effect[tree]
        grad_values[of_sd] += grad_sd
