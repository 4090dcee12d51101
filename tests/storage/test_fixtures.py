"""Files of every format so far must open, predict what they did when saved, and sample.

``format1`` was written before release 0.1, and ``format1-0.1`` by that release.
"""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sslzoo
from tests.helpers import quick_sample

FOLDER = Path(__file__).parent / "fixtures"
CASES = runpy.run_path(str(FOLDER / "cases.py"))["CASES"]
folder_of = runpy.run_path(str(FOLDER / "make.py"))["folder_of"]


def each(pattern, slow=None):
    paths = sorted(FOLDER.glob(pattern))
    paths = [pytest.param(x, marks=pytest.mark.slow) if x.stem == slow else x for x in paths]
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.stem}")


@pytest.mark.parametrize("name", [name for name in sslzoo.__all__ if name.startswith("SSL")])
def test_the_current_version_of_every_estimator_has_a_fixture(name):
    estimator = getattr(sslzoo, name)
    assert any(type(sslzoo.load(x)) is estimator for x in folder_of(estimator).glob("*.sslzoo"))


@cache
def attributes_of_a_new_fit(name):
    return set(vars(CASES[name][0]()))


@each("*/*.sslzoo")
def test_an_old_file_opens_whole_and_saves_again(path, tmp_path):
    recorded = np.load(path.parent / "predictions.npz")
    name = path.stem if path.stem in recorded else path.stem.removesuffix("-no-data")
    predict = CASES[name][1]
    sslzoo.load(path).save(tmp_path / "again")
    for fit in map(sslzoo.load, (path, tmp_path / "again")):
        # att_ is found on first use.
        assert set(vars(fit)) | {"att_"} == attributes_of_a_new_fit(name) | {"att_"}
        assert fit.summary()["selected"].any()
        # A known subject's forecast uses its training rows.
        if path.stem not in ("varying-no-data", "varying-slopes-no-data"):
            assert_allclose(predict(fit), recorded[name], atol=1e-10)


# The case with theta groups shuffles its folds without a seed, so no release repeats it.
REPEATABLE = set(np.load(FOLDER / "format1-0.1/predictions.npz")) - {"linear-theta-groups"}


@pytest.mark.parametrize("name", sorted(REPEATABLE))
def test_the_options_of_a_fit_from_release_0_1_give_that_fit_again(name):
    make, predict = CASES[name]
    old = sslzoo.load(FOLDER / f"format1-0.1/{name}.sslzoo")
    # SLOPE reaches its mode from another start, and so agrees to its solver's tolerance.
    atol = 1e-3 if name == "slope" else 1e-5
    assert_allclose(predict(make(**old.get_params())), predict(old), atol=atol)


@each("*/*.sslzoo", slow="group-ordinal")  # whose sampler no other quick test compiles
def test_an_old_file_samples_if_it_has_its_rows(path):
    fit = sslzoo.load(path)
    if path.stem.endswith("no-data"):
        with pytest.raises(ValueError, match="saved with data=False"):
            fit.sample()
    else:
        result = quick_sample(fit, draws=5, warmup=2, log_likelihood="cov" not in path.stem)
        assert np.isfinite(fit.summary(result)["mean"]).all()


@pytest.mark.arviz
@each("*/*.nc")
def test_an_old_posterior_goes_with_its_old_fit(path):
    import xarray as xr

    posterior = xr.load_dataset(path, engine="h5netcdf")
    fit = sslzoo.load(path.with_suffix(".sslzoo"))
    assert np.isfinite(fit.summary(posterior)["mean"]).all()
    assert (
        sslzoo.load(path.with_name(f"{path.stem}-no-data.sslzoo")).plot_inclusion(posterior).patches
    )
    with pytest.raises(ValueError, match="Use the fit's own"):
        fit.summary(posterior.assign_attrs(layout=1.001 * posterior.attrs["layout"]))


def test_what_a_user_added_to_an_old_fit_comes_back(tmp_path):
    """The file holds a fit to y, whose `others` are a fit to −y and an unfitted Cox model."""
    old = sslzoo.load(FOLDER / "annotated-0.1.sslzoo")
    old.save(tmp_path / "again")
    for fit in (old, sslzoo.load(tmp_path / "again")):
        assert (fit.groups, fit.class_name, fit._note) == (["a"], "mine", 1)
        assert_allclose(fit.others[0].predict(np.eye(2)), -fit.predict(np.eye(2)), atol=1e-4)
        assert repr(fit.others[1]) == "SSLCox(lambda1=1.0, ties='breslow')"  # its default then


def test_an_older_fit_without_its_rows_can_be_listed_and_shown():
    fit = sslzoo.load(FOLDER / "format2/causal-no-data.sslzoo")
    assert "ate_" in dir(fit)
    assert not hasattr(fit, "att_")
    assert "SSLCausal" in fit._repr_html_()


def test_an_older_fit_works_out_its_effect_on_the_treated():
    old = sslzoo.load(FOLDER / "format1-0.1/causal.sslzoo")
    assert_allclose(old.att_, CASES["causal"][0](**old.get_params()).att_, atol=1e-5)
