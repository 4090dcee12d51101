"""The contract on untidy tables."""

import contextlib
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.special import logit
from sklearn.feature_selection import SelectFromModel

from tests.contract.zoo import ZOO, each, every_model

NAMES = ["größe", "年齢", "a b", "$x_1$", "<e>", "f/g"]
REGRESSIONS = [entry for entry in ZOO if hasattr(entry.make(6), "predict")]


@pytest.fixture
def data(entry, rng):
    """Values that every type below holds exactly."""
    data = entry.simulate(rng, 120, 6, 1.0)
    X = np.round(16 * np.nan_to_num(data.X))
    X[:, 5] = X[:, 5] > np.median(X[:, 5])
    return replace(data, X=X)


@every_model
def test_every_form_of_the_same_numbers_gives_the_same_fit(entry, data):
    frozen, frame = data.X.copy(), pd.DataFrame(data.X, columns=NAMES)
    frozen.flags.writeable = False
    kinds = ["Int64", "float32", "int16", "Float64", object, "boolean"]
    forms = [
        data.X.tolist(),
        frozen,
        np.repeat(data.X, 2, axis=1)[:, ::2],
        data.X.astype(np.int32),
        frame.astype(dict(zip(NAMES, kinds, strict=True))),
        pd.DataFrame(data.X, columns=[7, 5, 3, 2, 1, 0]),
        pl.DataFrame(dict(frame.items())).cast({"f/g": pl.Boolean, "größe": pl.Int32}),
    ]
    expected = entry.scores(entry.fit(data), data)
    for X in forms:
        fit = entry.make(6).fit(X, data.y, **data.rows)
        assert_allclose(entry.scores(fit, replace(data, X=X)), expected, rtol=1e-6, atol=1e-9)
    assert list(fit.feature_names_in_) == NAMES
    assert_allclose(
        entry.scores(fit, replace(data, X=frame.iloc[:, ::-1])), expected, rtol=1e-6, atol=1e-9
    )


@every_model
def test_float32_far_from_zero_with_a_small_spread(entry, data):
    far = replace(data, X=(1e7 + data.X).astype(np.float32))
    before, after = entry.scores(entry.fit(data), data), entry.scores(entry.fit(far), far)
    assert_allclose(
        after - after.mean() * entry.relative, before - before.mean() * entry.relative, atol=1e-4
    )


@each(REGRESSIONS)
def test_a_response_of_one_column_and_indexes_that_disagree(entry, data):
    y = pd.DataFrame(data.y)
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(entry.fit(replace(data, y=y)).coef_, entry.fit(data).coef_)
    with pytest.raises(ValueError, match="different pandas indexes"):
        entry.fit(replace(data, X=pd.DataFrame(data.X), y=y[::-1]))
    with pytest.raises(ValueError, match="different pandas indexes"):
        entry.fit(data).score(pd.DataFrame(data.X), y[::-1], **data.rows)


@each(REGRESSIONS)
def test_a_category_is_encoded_and_an_unseen_level_is_the_average_one(entry, data):
    colour = np.array(["blue", "red", "green"])[np.digitize(data.X[:, 0], [-6, 6])]
    frame = pd.DataFrame(data.X, columns=list("abcdef")).assign(a=colour)
    fit = entry.fit(replace(data, X=frame))
    assert fit.n_features_in_ == 6
    if entry.name != "additive":
        assert list(fit.encoded_names_) == ["a[green]", "a[red]", *"bcdef"]
    scores = entry.scores(fit, replace(data, X=frame))
    for X in (frame.iloc[:, ::-1].astype({"a": "category"}), pl.DataFrame(frame.to_dict("list"))):
        assert_allclose(entry.scores(fit, replace(data, X=X)), scores)
    assert len(fit.summary()) >= 6
    untidy = frame.assign(a=[" " * (i % 2) + level for i, level in enumerate(colour)])
    assert_allclose(
        entry.scores(entry.fit(replace(data, X=untidy)), replace(data, X=untidy)), scores
    )

    def with_level(level):
        values = entry.scores(fit, replace(data, X=frame.assign(a=level)))
        logged = fit.get_params().get("family") in ("poisson", "negative_binomial", "gamma")
        return (
            logit(values)
            if entry.name == "group-binomial"
            else np.log(values)
            if logged
            else values
        )

    with pytest.warns(UserWarning, match="'a' of X has 'pink', which the fit did not have"):
        unseen = with_level("pink")
    shares = pd.Series(colour).value_counts(normalize=True)
    assert_allclose(unseen, sum(share * with_level(x) for x, share in shares.items()), atol=1e-8)


@pytest.mark.slow
@each(REGRESSIONS)
def test_select_from_model_keeps_the_selected_columns(entry, data):
    """Also a category, and a column whose coefficient is tiny because of its units."""
    frame = pd.DataFrame(data.X * 1e9, columns=list("abcdef"))
    frame["f"] = np.array(["blue", "red", "green"])[np.arange(120) % 3]
    selector = SelectFromModel(entry.make(6)).set_output(transform="pandas")
    kept = selector.fit(frame, data.y, **data.rows).transform(frame).columns
    fit = selector.estimator_
    support = np.atleast_2d(fit.support_).any(axis=0)
    assert list(kept) == list(dict.fromkeys(name[0] for name in fit.encoded_names_[support]))
    assert len(kept)


@pytest.mark.slow
@each([entry for entry in ZOO if "relative_weights" in entry.make(6).get_params()])
def test_the_scale_of_relative_weights_does_not_matter(entry, data):
    subject = data.rows.get("subject", np.arange(120))
    weights = 0.5 + np.unique(subject, return_inverse=True)[1] % 3
    model = entry.make(6, relative_weights=True)
    fit = model.fit(data.X, data.y, 1000.3 * weights, **data.rows)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "sample_weight")
        counts = weights * weights.sum() / (weights @ weights)
        counted = entry.make(6).fit(data.X, data.y, counts, **data.rows)
        assert_allclose(fit.coef_, counted.coef_, atol=1e-6)
        with pytest.raises(UserWarning, match="set relative_weights=True"):
            entry.make(6).fit(data.X, data.y, 1000.3 * weights, **data.rows)


@every_model
def test_columns_that_are_not_what_they_seem_are_named(entry, data):
    frame, numbers = pd.DataFrame(data.X, columns=list("abcdef")), np.arange(120) % 7
    for column, example in (
        ([f"{x},5" for x in numbers], "'0,5'"),
        ([*map(str, numbers[1:]), "n/a"], "'n/a'"),
        (pd.date_range("2020-03-01", periods=120), "2020-03-01"),
        ([f"subject-{i}" for i in range(120)], "'subject-0'"),
        (np.nan, "is empty"),
    ):
        with pytest.raises(ValueError, match=rf"'c'.*{example}"):
            entry.fit(replace(data, X=frame.assign(c=column)))
    with pytest.raises(ValueError, match="more than one column named 'a'"):
        entry.fit(replace(data, X=frame.rename(columns={"b": "a"})))


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_model
def test_degenerate_tables_give_finite_fits_or_errors_in_our_words(entry, data):
    X, fits = data.X, 0
    cases = [data.take([0, 2, 3]), replace(data, X=X[:, :1])]
    for column in (0 * X[:, 0] + 3, X[:, 0], X[:, 0] - 2 * X[:, 1]):
        cases.append(replace(data, X=np.column_stack([X[:, :5], column])))
    free = [{"unpenalized": [0, 1, 5]}] if "unpenalized" in entry.make(6).get_params() else []
    for case, options in [(case, {}) for case in cases] + [(c, o) for c in cases[2:] for o in free]:
        with contextlib.ExitStack() as stack:
            try:
                fit = entry.fit(case, **options)
            except ValueError:
                stack.enter_context(
                    pytest.raises(
                        ValueError, match=r"sample\(s\)|[Cc]olumn|y is constant|one class|no events"
                    )
                )
                raise
            assert np.isfinite(entry.scores(fit, case)).all()
            assert np.isfinite(fit.summary().select_dtypes("number")).all(axis=None)
            fits += 1
    assert fits >= 2


@every_model
def test_sparse_input_gives_the_dense_answer_or_a_refusal(entry, data):
    data = replace(data, X=data.X * (np.abs(data.X) > 8) + np.eye(120, 6))
    sparse = replace(data, X=csr_array(data.X))
    if entry.make(6).__sklearn_tags__().input_tags.sparse:
        ours, dense = entry.fit(sparse), entry.fit(data)
        assert_allclose(entry.scores(ours, sparse), entry.scores(dense, data), atol=1e-5)
    else:
        with pytest.raises(TypeError, match="sparse matrix, which only SSLRegressor"):
            entry.fit(sparse)
