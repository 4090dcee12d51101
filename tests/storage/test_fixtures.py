"""Files of every format so far must open, predict what they did when saved, and sample."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sslzoo
from sslzoo.estimators.storage.archive import FORMAT
from tests.helpers import quick_sample

FOLDER = Path(__file__).parent / "fixtures"
CASES = runpy.run_path(str(FOLDER / "cases.py"))["CASES"]


def test_the_current_format_has_a_fixture_of_every_estimator():
    kinds = {type(sslzoo.load(path)).__name__ for path in FOLDER.glob(f"format{FORMAT}/*.sslzoo")}
    assert kinds == {name for name in sslzoo.__all__ if name.startswith("SSL")}


@pytest.mark.bayes
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.sslzoo")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_an_old_file_opens_whole(path):
    fit, (make, predict) = sslzoo.load(path), CASES[path.stem]
    assert_allclose(predict(fit), np.load(path.parent / "predictions.npz")[path.stem], atol=1e-10)
    assert set(vars(fit)) >= set(vars(make()))
    assert fit.summary()["selected"].any()
    if not path.stem.endswith("no-data"):
        result = quick_sample(fit, draws=5, warmup=2, log_likelihood=True)
        assert np.isfinite(fit.summary(result)["mean"]).all()
