"""scikit-learn's meta-estimators and model selection give the same answer on arrays and frames."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import (
    calibration,
    compose,
    ensemble,
    feature_selection,
    inspection,
    linear_model,
    model_selection,
    multiclass,
    multioutput,
    pipeline,
    preprocessing,
    semi_supervised,
)
from sklearn.experimental import enable_halving_search_cv  # noqa: F401

from sslzoo import SSLClassifier, SSLRegressor
from tests.helpers import sparse_problem

pytestmark = pytest.mark.slow

GRID = {"lambda1": [0.5, 1.0]}
SEEDED = {"n_estimators": 2, "random_state": 0}


def predicted(meta, response=lambda y: y, method="predict"):
    return lambda X, y: getattr(sklearn.clone(meta).fit(X, response(y)), method)(X)


def classes(y):
    return 1 * (y > 3)


def scaled_first(X, y):
    steps = pipeline.make_pipeline(preprocessing.StandardScaler(), SSLRegressor())
    return model_selection.cross_val_predict(steps, X, y, cv=2)


def two(y):
    return pd.concat([y, y**2], axis=1) if hasattr(y, "index") else np.c_[y, y**2]


TOOLS = {
    "pipeline": scaled_first,
    "random": predicted(model_selection.RandomizedSearchCV(SSLRegressor(), GRID, n_iter=2, cv=2)),
    "halving": predicted(
        model_selection.HalvingGridSearchCV(SSLRegressor(), GRID, cv=2, random_state=0)
    ),
    "validation curve": lambda X, y: model_selection.validation_curve(
        SSLRegressor(), X, y, param_name="lambda1", param_range=GRID["lambda1"], cv=2
    )[1],
    "scores": lambda X, y: model_selection.cross_validate(SSLRegressor(), X, y, cv=2)["test_score"],
    "fixed threshold": predicted(
        model_selection.FixedThresholdClassifier(SSLClassifier()), classes
    ),
    "output codes": predicted(
        multiclass.OutputCodeClassifier(SSLClassifier(), random_state=0),
        lambda y: classes(y) + (y > 5),
    ),
    "class outputs": predicted(
        multioutput.MultiOutputClassifier(SSLClassifier()), lambda y: classes(two(y))
    ),
    "class chain": predicted(
        multioutput.ClassifierChain(SSLClassifier()), lambda y: classes(two(y))
    ),
    "class bagging": predicted(ensemble.BaggingClassifier(SSLClassifier(), **SEEDED), classes),
    "class voting": predicted(ensemble.VotingClassifier([("a", SSLClassifier())]), classes),
    "class stacking": predicted(
        ensemble.StackingClassifier([("a", SSLClassifier())], cv=2), classes
    ),
    "boosted regression": predicted(ensemble.AdaBoostRegressor(SSLRegressor(), **SEEDED)),
    "self-training": predicted(
        semi_supervised.SelfTrainingClassifier(SSLClassifier()),
        lambda y: np.where(np.arange(80) % 5, classes(y), -1),
    ),
    "consensus": predicted(
        linear_model.RANSACRegressor(SSLRegressor(), min_samples=40, max_trials=2, random_state=0)
    ),
    "grid": predicted(model_selection.GridSearchCV(SSLRegressor(), GRID, cv=2)),
    "permutations": lambda X, y: model_selection.permutation_test_score(
        SSLRegressor(), X, y, cv=2, n_permutations=2
    )[1],
    "learning curve": lambda X, y: model_selection.learning_curve(
        SSLRegressor(), X, y, cv=2, train_sizes=[0.8, 1.0], shuffle=True, random_state=0
    )[2],
    "threshold": predicted(
        model_selection.TunedThresholdClassifierCV(SSLClassifier(), cv=2), classes
    ),
    "calibration": predicted(
        calibration.CalibratedClassifierCV(SSLClassifier(), cv=2), classes, "predict_proba"
    ),
    "one against the rest": predicted(
        multiclass.OneVsRestClassifier(SSLClassifier()), lambda y: classes(y) + (y > 5)
    ),
    "one against one": predicted(
        multiclass.OneVsOneClassifier(SSLClassifier()), lambda y: classes(y) + (y > 5)
    ),
    "outputs": predicted(multioutput.MultiOutputRegressor(SSLRegressor()), two),
    "chain": predicted(multioutput.RegressorChain(SSLRegressor()), two),
    "target": predicted(
        compose.TransformedTargetRegressor(
            SSLRegressor(), transformer=preprocessing.StandardScaler()
        )
    ),
    "bagging": predicted(ensemble.BaggingRegressor(SSLRegressor(), **SEEDED)),
    "boosting": predicted(
        ensemble.AdaBoostClassifier(SSLClassifier(relative_weights=True), **SEEDED), classes
    ),
    "voting": predicted(ensemble.VotingRegressor([("a", SSLRegressor())])),
    "stacking": predicted(
        ensemble.StackingRegressor([("a", SSLRegressor())], SSLRegressor(), cv=2, passthrough=True)
    ),
    "elimination": predicted(feature_selection.RFECV(SSLRegressor(), step=2, cv=2)),
    "sequential": predicted(
        feature_selection.SequentialFeatureSelector(SSLRegressor(), n_features_to_select=1, cv=2),
        method="transform",
    ),
    "importance": lambda X, y: (
        inspection.permutation_importance(
            SSLRegressor().fit(X, y), X, y, n_repeats=2, random_state=0
        ).importances_mean
    ),
    "dependence": lambda X, y: (
        inspection.partial_dependence(SSLRegressor().fit(X, y), X, [0]).average
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", TOOLS)
def test_a_tool_agrees_on_arrays_and_frames(name, rng):
    X, y = sparse_problem(rng, p=7)
    index = np.arange(80)[::-1] + 100
    frame = pd.DataFrame(X, index, list("abcdefg"))
    expected = TOOLS[name](X, y)
    assert np.isfinite(expected).all()
    for output, table in (("default", frame), ("pandas", frame), ("pandas", X)):
        with sklearn.config_context(transform_output=output):
            assert_allclose(TOOLS[name](table, pd.Series(y, index)), expected, atol=1e-5)


def test_indexes_that_disagree_are_warned_of_inside_a_tool(rng):
    X, y = sparse_problem(rng, p=7)
    with pytest.warns(UserWarning, match="scikit-learn pairs them by position"):
        pipeline.make_pipeline(SSLRegressor()).fit(pd.DataFrame(X), pd.Series(y)[::-1])
