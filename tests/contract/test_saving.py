"""The contract on saved fits."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sslzoo
from tests.contract.zoo import every_posterior, every_solver
from tests.helpers import quick_sample


@every_posterior
def test_a_loaded_fit_is_whole(entry, rng, tmp_path):
    data = entry.simulate(rng, 101, 6, 1.0)
    data = replace(data, X=pd.DataFrame(data.X, columns=["é", 2, ("a", 1), "$", 0.5, "<"]))
    fit = entry.fit(data)
    fit.save(tmp_path / "fit")
    loaded = sslzoo.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit)
    assert_array_equal(entry.scores(loaded, data), entry.scores(fit, data))
    ours, theirs = (quick_sample(x, draws=5, warmup=2, predictive=True) for x in (loaded, fit))
    assert ours.posterior.equals(theirs.posterior)
    assert loaded.summary(theirs).equals(fit.summary(theirs))
    fit.save(tmp_path / "fit", data=False)
    loaded = sslzoo.load(tmp_path / "fit")
    if not isinstance(fit, sslzoo.SSLAdditive | sslzoo.SSLVaryingCoefficient):
        assert loaded.summary(theirs).equals(fit.summary(theirs))
    if hasattr(fit, "predict"):
        data.rows.pop("subject", None)
        assert_array_equal(*(x.predict(data.X, theirs, **data.rows) for x in (loaded, fit)))


@every_solver
def test_without_its_data_a_fit_predicts_but_cannot_sample(entry, rng, tmp_path):
    data = entry.simulate(rng, 101, 6, 1.0)
    fit = entry.fit(data)
    fit.save(tmp_path / "fit", data=False)
    loaded = sslzoo.load(tmp_path / "fit")
    data.rows.pop("subject", None)  # a known subject's forecast uses its training rows
    assert_array_equal(entry.scores(loaded, data), entry.scores(fit, data))
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(ValueError, match="saved with data=False"):
        loaded.sample()
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        shapes = [np.load(archive.open(name)).shape for name in archive.namelist()[1:]]
    # Biclusters are sets of the training rows, so those results stay.
    assert not [x for x in shapes if 101 in x and (6 in x or not entry.variational)]
