import datetime
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import KFold

import sslzoo
from sslzoo import SSLCox, SSLGroup, SSLRegressor
from sslzoo.storage.values import BUILDERS, Encoder, decode
from tests.helpers import sparse_problem

LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.dates()
)
VALUES = st.recursive(
    LEAVES, lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(LEAVES, x), max_leaves=8
)


@given(VALUES)
def test_values_survive_strict_json(value):
    text = json.dumps(Encoder(None)(value), allow_nan=False)
    assert repr(decode(json.loads(text), BUILDERS)) == repr(value)


@pytest.fixture
def saved(rng, tmp_path):
    SSLRegressor().fit(*sparse_problem(rng)).save(tmp_path / "fit")
    return tmp_path / "fit"


def test_options_and_labels_of_many_kinds_come_back(rng, tmp_path):
    X, y = sparse_problem(rng, p=7)
    X = pd.DataFrame(X, columns=pd.date_range("2020-01-01", periods=7))
    X[datetime.date(2021, 1, 1)] = pd.cut(X.iloc[:, 0], 3)
    folds, groups = KFold(3, shuffle=True, random_state=1), pd.Series(list("aabbccde"), X.columns)
    options = {"tune": "cv", "cv": folds, "random_state": rng, "unpenalized": X.columns[1:2]}
    fit = SSLGroup(groups=groups, **options).fit(X, y)
    fit.save(tmp_path / "fit")
    loaded = sslzoo.load(tmp_path / "fit")
    assert_array_equal(loaded.predict(X), fit.predict(X))
    assert loaded.random_state.random() == rng.random()
    assert_array_equal(clone(loaded).fit(X, y).tuning_.loss, fit.tuning_.loss)


def test_a_sparse_cox_fit_gives_curves_without_its_data(rng, tmp_path):
    X, y = sparse_problem(rng)
    X, strata = csr_array(X * (X > 0)), np.arange(80) % 2
    fit = SSLCox().fit(X, np.c_[np.exp(-y), y < 6], strata=strata)
    for data in (True, False):
        fit.save(tmp_path / "fit", data=data)
        curves = (
            x.predict_survival_function(X, strata=strata)
            for x in (fit, sslzoo.load(tmp_path / "fit"))
        )
        assert_array_equal(*curves)


def test_damaged_and_foreign_files_are_refused(saved):
    whole = saved.read_bytes()
    middle = whole.index(b"\x93NUMPY", len(whole) // 4) + 130
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:100], whole[:-30], flipped, b"\x80\x04a pickle"):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole sslzoo fit"):
            sslzoo.load(saved)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"format": 99, "version": "9.0"}, r"format 99, from sslzoo 9\.0.*Upgrade"),
        ({"format": 1, "fit": {"object": ["Popen", {}]}}, "not a whole sslzoo fit"),
    ],
)
def test_newer_formats_and_unknown_classes_are_refused(saved, header, message):
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("fit.json", json.dumps(header))
    with pytest.raises(ValueError, match=message):
        sslzoo.load(saved)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    fit, before = sslzoo.load(saved), saved.read_bytes()
    with pytest.raises(TypeError, match="In cv: a generator cannot be saved"):
        sslzoo.load(saved).set_params(cv=(x for x in ())).save(saved)

    def full_disk(*args, **kwargs):
        raise OSError("No space left")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_metadata_requests_are_kept(rng, tmp_path):
    with config_context(enable_metadata_routing=True):
        model = (
            SSLRegressor().set_fit_request(sample_weight="w").set_score_request(sample_weight=False)
        )
    model.fit(*sparse_problem(rng)).save(tmp_path / "fit")
    for fit in (model, sslzoo.load(tmp_path / "fit")):
        routing = clone(fit).get_metadata_routing()
        assert routing.fit.requests["sample_weight"] == "w"
        assert routing.score.requests["sample_weight"] is False


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_saving_again_keeps_the_permissions(saved, mode):
    saved.chmod(mode)
    sslzoo.load(saved).save(saved)
    assert saved.stat().st_mode & 0o777 == mode


def test_saving_through_a_link_replaces_its_target(saved, tmp_path):
    link = tmp_path / "elsewhere" / "latest"
    link.parent.mkdir()
    link.symlink_to(saved)
    sslzoo.load(link).set_params(max_iter=7).save(link)
    assert link.is_symlink()
    assert sslzoo.load(saved).max_iter == 7


def test_what_a_user_set_on_a_fit_comes_back(rng, tmp_path):
    X, _ = sparse_problem(rng)
    fit = sslzoo.SSLFactor().set_output(transform="pandas").fit(X)
    fit.note = "first try"
    fit.save(tmp_path / "fit")
    loaded = sslzoo.load(tmp_path / "fit")
    assert loaded.note == "first try"
    assert isinstance(loaded.transform(X), pd.DataFrame)


def test_a_changed_result_is_saved_or_refused(saved, rng):
    X, _ = sparse_problem(rng)
    fit = sslzoo.load(saved)
    fit.coef_, fit.intercept_ = np.ones(30), np.array([2.0])
    fit.save(saved)
    assert_allclose(sslzoo.load(saved).predict(X), X.sum(axis=1) + 2)
    fit.coef_ = np.ones(29)
    with pytest.raises(ValueError, match="changed or removed: coef_ does not have 30"):
        fit.save(saved)


def test_a_subclass_is_not_saved_as_its_parent(rng, tmp_path):
    class Mine(SSLRegressor):
        pass

    with pytest.raises(TypeError, match="A Mine cannot be saved"):
        Mine().fit(*sparse_problem(rng)).save(tmp_path / "fit")
