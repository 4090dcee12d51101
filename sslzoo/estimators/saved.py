"""The classes that a saved fit may hold, and `load`."""

from functools import cache
from importlib import import_module
from typing import Any

from sklearn import model_selection

from sslzoo.estimators.storage.archive import read_fit

# By module. A file names only the class, so one can move between modules with no new format.
_CLASSES = {
    "": "SSLAdditive SSLBiclustering SSLCausal SSLClassifier SSLCox SSLFactor SSLGeneralizedLinear "
    "SSLGraphical SSLGroup SSLJointGraphical SSLMultivariate SSLRegressor SSLSlope "
    "SSLVaryingCoefficient",
    ".estimators.outcomes.exponential": "Exponential",
    ".estimators.outcomes.gaussian": "Gaussian",
    ".estimators.outcomes.grouped": "GroupedGaussian Serial",
    ".estimators.outcomes.survival": "Survival",
    ".graphs.prior": "EdgePrior",
    ".regression.group.prior": "GroupPrior",
    ".graphs.scaling": "ClassRows",
    ".latent.scaling": "ScaledColumns",
    ".inputs.design": "Design",
    ".slope.scaling": "IncompleteScale",
    ".graphs.multivariate.scaling": "ScaledResponses",
    ".inputs.schema": "Schema",
    ".regression.additive.terms": "Margin Pair Terms",
    ".regression.causal.treatment": "Treatment",
    ".latent.prior": "LatentProblem",
    ".numerics.columns": "RowMap SparseColumns",
    ".slope.gaps": "Covariates Gaps",
    ".numerics.least_squares": "FlatTerms",
    ".regression.likelihood": "Likelihood",
    ".regression.risk_sets": "RiskSets",
    ".regression.varying.serial": "Visits",
    ".latent.bicluster.em": "BiclusterRung",
    ".latent.factor.em": "FactorRung",
    ".regression.mode": "GLMRung",
    ".graphs.mode": "GraphRung",
    ".regression.linear.mode": "LinearClimber LinearEM LinearRung",
    ".graphs.multivariate.mode": "MultivariateRung",
    ".slope.mode": "SlopeFit",
    ".core.prior": "Prior",
    ".latent.bicluster.gibbs": "BiclusterPrior",
    ".latent.factor.gibbs": "FactorPrior",
    ".slope.prior": "SlopePrior SlopeProblem",
    ".estimators.storage.withheld": "Withheld",
    ".regression.causal.prior": "WeightedPrior",
}


@cache
def saved_classes() -> dict[str, type]:
    """By name: ours, and scikit-learn's splitters."""
    splitters = [x for x in model_selection.__all__ if x.endswith(("Fold", "Split", "Out"))]
    return {name: getattr(model_selection, name) for name in splitters} | {
        name: getattr(import_module(f"sslzoo{module}"), name)
        for module, names in _CLASSES.items()
        for name in names.split()
    }


def load(path: Any) -> Any:
    """Open a fit that ``save`` wrote, in this release or an earlier one.

    The file holds only JSON and arrays, and opening it runs no code from it.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator
        It predicts as the saved one did, and can sample unless it was saved with ``data=False``.
    """
    return read_fit(path, saved_classes())
