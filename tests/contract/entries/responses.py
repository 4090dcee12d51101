"""Wild rows, quantiles, grades, many classes, and survival times under the group prior."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import linprog
from scipy.special import logit, softmax
from statsmodels.duration.hazard_regression import PHReg

from sslzoo import SSLClassifier, SSLGeneralizedLinear, SSLGroup
from tests.contract.entries import cox, glm, group
from tests.contract.entry import Data, Entry, change_response, restate, three_signals
from tests.helpers import correlated

RATE = 8.0
CONVEX = {"lambda0": RATE, "lambda1": RATE, "standardize": False}
PROPER = {"fit_intercept": False}
EXACT_FITS = {
    f"check_sample_weight_equivalence_on_{kind}_data": "t errors fit its few y exactly, and warn"
    for kind in ("dense", "sparse")
}


def simulator(respond):
    def simulate(rng, n, p, strength):
        X, beta = correlated(rng, n, p), three_signals(p, strength)
        return Data(X, respond(rng, X * beta), beta != 0)

    return simulate


def heavy_tails(rng, parts):
    return 2 + parts.sum(axis=1) + 0.8 * rng.standard_t(4, len(parts))


def convex_student(data):
    """At the degrees of freedom that the fit chose."""
    fit = SSLGeneralizedLinear(family="student", dispersion=1, scale_y=False, **CONVEX)
    df, D = fit.fit(data.X, data.y).df_, np.c_[np.ones(len(data.y)), data.X]
    theirs = glm.l1_solution(
        lambda b: stats.t.logpdf(data.y - D @ b, df).sum(),
        lambda b: (df + 1) * (data.y - D @ b) / (df + (data.y - D @ b) ** 2) @ D,
        np.r_[0, np.full(data.X.shape[1], RATE)],
    )
    return fit.coef_, theirs[1:]


def convex_quantile(data):
    """A linear program in the positive and negative parts of the coefficients and residuals."""
    options = {"quantile": 0.7, "dispersion": 1, "scale_y": False, "tol": 1e-8}
    fit = SSLGeneralizedLinear(family="quantile", **options, **CONVEX).fit(data.X, data.y)
    n, p = data.X.shape
    D = np.c_[np.ones(n), data.X, np.eye(n)]
    rates = np.r_[0, np.full(p, RATE)]
    costs = np.r_[rates, np.full(n, 0.7), rates, np.full(n, 0.3)]
    parts = linprog(costs, A_eq=np.c_[D, -D], b_eq=data.y).x
    return fit.coef_, np.subtract(*np.split(parts, 2))[1 : p + 1]


def corners(levels):
    """Any regular simplex with unit edges serves, since the group LASSO does not see a rotation."""
    return np.linalg.eigh(np.eye(levels) - 1 / levels)[1][:, 1:] / np.sqrt(2)


def convex_classes(data):
    """Proximal gradient steps on the coefficients of the three classes."""
    fit = SSLClassifier(lambda0=4.0, lambda1=4.0, standardize=False).fit(data.X, data.y)
    D, Q, seen = np.c_[np.ones(len(data.y)), data.X], corners(3), np.eye(3)[data.y]
    step, B = 4 / np.linalg.norm(D, 2) ** 2, np.zeros((D.shape[1], 2))
    for _ in range(3000):
        B += step * D.T @ (seen - softmax(D @ B @ Q.T, axis=1)) @ Q
        norms = np.linalg.norm(B[1:], axis=1, keepdims=True) + 1e-300
        B[1:] *= np.maximum(1 - step * 4.0 * np.sqrt(2) / norms, 0)
    return fit.coef_, Q @ B[1:].T


def convex_grades(data):
    """At the cut points that the fit chose, which statsmodels checks elsewhere."""
    fit = SSLClassifier(ordered=True, **CONVEX).fit(data.X, data.y)
    cuts = np.r_[-np.inf, fit.cutpoints_, np.inf]

    def ends(b):
        return stats.logistic.cdf(cuts[[data.y, data.y + 1]] - data.X @ b)

    theirs = glm.l1_solution(
        lambda b: np.log(np.diff(ends(b), axis=0)).sum(),
        lambda b: (ends(b).sum(axis=0) - 1) @ data.X,
        np.full(data.X.shape[1], RATE),
    )
    return fit.coef_[0], theirs


def convex_survival(data):
    """Proximal gradient steps on orthonormal groups, with the score of statsmodels."""
    X, groups = data.X, group.labels(data.X.shape[1])
    fit = SSLGroup(groups=groups, family="cox", lambda0=5.0, lambda1=5.0).fit(X, data.y)
    masks = [groups == g for g in np.unique(groups)]
    bases = [np.linalg.qr(X[:, m] - X[:, m].mean(axis=0))[0] * np.sqrt(len(X)) for m in masks]
    Q, widths = np.hstack(bases), np.sum(masks, axis=1)
    model, owner = (
        PHReg(data.y[:, 0], Q, data.y[:, 1], ties="efron"),
        np.arange(len(masks)).repeat(widths),
    )
    step, beta = 1 / np.linalg.norm(Q, 2) ** 2, np.zeros(Q.shape[1])
    for _ in range(150):
        beta += step * model.score(beta)
        norms = np.sqrt(np.bincount(owner, beta**2)) + 1e-300
        beta *= np.maximum(1 - step * 5.0 * np.sqrt(widths) / norms, 0)[owner]
    theirs = np.sqrt(np.bincount(owner, beta**2))
    return group.sizes_of(X[:, m] @ fit.coef_[m] for m in masks), theirs


def grades(rng, parts):
    return np.digitize(1.5 * parts.sum(axis=1) + rng.logistic(size=len(parts)), [-1.2, 0, 1.2])


def classes(rng, parts):
    return (1.4 * parts[:, [0, 2, 3]] + rng.gumbel(size=(len(parts), 3))).argmax(axis=1)


def without_intercept(fit):
    design = fit._state.design
    change_response(fit, design=design._replace(flat=design.flat[:0], has_intercept=False))
    restate(fit, rungs=[fit._state.top._replace(flat=np.zeros(0))])


def observe_amount(fit, y):
    shift, unit = fit._state.response.scaling()
    change_response(fit, {"y": shift + unit * y}, scaled_y=y)


def observe_class(fit, y):
    change_response(fit, {"y": np.argsort(fit._state.response.rank)[y.astype(int)] * 1.0})


def log_odds_of_the_top(fit, data):
    return logit(fit.predict_proba(data.X)[:, -1])


def located(family, convex, **options):
    def make(p, **more):
        return SSLGeneralizedLinear(family=family, **options, **more)

    return Entry(
        family, make, simulator(heavy_tails), convex, group.FAULTS, PROPER, observe_amount,
        gaussian=True,
    )  # fmt: skip


STUDENT = replace(located("student", convex_student), expected_failures=EXACT_FITS)
# Simulated data follow the likelihood only at the power 1, which a known dispersion gives.
QUANTILE = replace(
    located("quantile", convex_quantile, quantile=0.6),
    corners=True,
    proper=PROPER | {"dispersion": 0.2},
)
ORDINAL = Entry(
    "ordinal", lambda p, **o: SSLClassifier(ordered=True, **o), simulator(grades), convex_grades,
    group.FAULTS, {}, glm.observe, make_proper=without_intercept, scores=log_odds_of_the_top,
    expected_failures={"check_classifiers_classes": "text has no order"},
)  # fmt: skip
MULTINOMIAL = Entry(
    "multinomial", lambda p, **o: SSLClassifier(**o), simulator(classes), convex_classes,
    group.FAULTS, PROPER, observe_class, units=group.blocks,
)  # fmt: skip
GROUP_COX = replace(
    cox.COX,
    name="group-cox",
    make=lambda p, **o: SSLGroup(groups=group.labels(p), family="cox" if p else "student", **o),
    convex=convex_survival,
    units=group.blocks,
    expected_failures=EXACT_FITS,
)
