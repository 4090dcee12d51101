"""A family with two parameters, added to a copy of the package as docs/architecture.md says."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sslzoo

# y to the `power` is a gamma variable, with the mean exp(power · η).
FAMILY = """
import math
import numpy as np
from sslzoo.numerics.compiled import kernel
from sslzoo.regression.likelihoods.gamma import GammaFamily
from sslzoo.regression.likelihoods.problem import Expansion

CODE = 99

@kernel
def expand(rows, eta, parameters):
    shape, power = 1 / parameters[0], parameters[1]
    weights, ratio = shape * rows.weights, (rows.y * np.exp(-eta)) ** power
    value = -(weights * (power * eta + ratio)).sum()
    return Expansion(value, weights * power * (ratio - 1), weights * power**2 * ratio, eta[:0])

@kernel
def normaliser(rows, parameters):
    shape, power = 1 / parameters[0], parameters[1]
    constant = math.log(power) + shape * math.log(shape) - math.lgamma(shape)
    return (rows.weights * (constant + (shape * power - 1) * np.log(rows.y))).sum()

class PowerGamma(GammaFamily):
    name, code, parameters = "power_gamma", CODE, ("dispersion", "power")
"""
REGISTRATION = {
    "\n_ROW_FAMILIES = (\n": "from . import power_gamma\n{}power_gamma.PowerGamma(),\n",
    "return gamma.expand(rows, eta, parameters)\n": "{}        if rows.code == power_gamma.CODE:\n"
    "            return power_gamma.expand(rows, eta, parameters)\n",
    "return gamma.normaliser(rows, parameters)\n": "{}        if rows.code == power_gamma.CODE:\n"
    "            return power_gamma.normaliser(rows, parameters)\n",
}
USE = """
import json, numpy as np, sslzoo
x, y = np.load("data.npy")
model = sslzoo.SSLGeneralizedLinear(family="power_gamma", dispersion=0.5, lambda1=0.01, theta=0.5)
fit = model.fit(x[:, None], y)
draws = fit.sample(draws=200, warmup=50, chains=2, random_state=0, progress=False).posterior
power = np.log(draws["power"].values)
print(json.dumps([fit.intercept_, fit.coef_[0], np.log(fit.power_), power.mean(), power.std()]))
"""


@pytest.mark.slow
def test_a_further_parameter_is_learned_by_the_mode_and_the_sampler(tmp_path, rng):
    copy = tmp_path / "sslzoo"
    shutil.copytree(
        Path(sslzoo.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    folder = copy / "regression" / "likelihoods"
    (folder / "power_gamma.py").write_text(FAMILY, "utf-8")
    dispatch = (folder / "dispatch.py").read_text("utf-8")
    for place, lines in REGISTRATION.items():
        assert dispatch.count(place) == 1
        dispatch = dispatch.replace(place, lines.format(place))
    (folder / "dispatch.py").write_text(dispatch, "utf-8")
    x = rng.standard_normal(200)
    y = np.exp(1 + 0.7 * x) * rng.gamma(2, 0.5, 200) ** (1 / 3)
    np.save(tmp_path / "data.npy", [x, y])

    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=plain)
    *mode, mean, sd = json.loads(output)

    def loss(point):
        power = np.exp(point[2])
        scale = np.exp(point[0] + point[1] * x) * 0.5 ** (1 / power)
        prior = stats.f(1, 1).logpdf(power) + point[2]
        return -stats.gengamma(2, power, scale=scale).logpdf(y).sum() - prior

    best = optimize.minimize(loss, [1, 0.7, 1], tol=1e-4)
    assert_allclose(mode, best.x, atol=1e-3)
    step = np.array([0, 0, 1e-3])
    error = 1e-3 / np.sqrt(loss(best.x + step) + loss(best.x - step) - 2 * best.fun)
    assert abs(mean - best.x[2]) < 0.5 * error
    assert_allclose(sd, error, rtol=0.25)
