"""The docstring entries that several public classes or functions share, each written once.

In a docstring under ``@documented(OPTIONS)``, a line such as ``{lambda0} {lambda1}`` stands for
those entries of ``OPTIONS``. An entry is in numpydoc's form, or else is a paragraph headed
``name:``. A table that extends another replaces its entries of the same name.
"""

import re
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

_T = TypeVar("_T")
_NAMES = re.compile(r"^( *)((?:\{\w+\} ?)+)$", re.MULTILINE)


def documented(table: Mapping[str, str]) -> Callable[[_T], _T]:
    """A decorator that writes the named entries into a docstring."""

    def expand(line: re.Match[str]) -> str:
        text = "\n".join(table[name] for name in re.findall(r"\w+", line[2]))
        return textwrap.indent(text, line[1])

    def decorate(target: _T) -> _T:
        if target.__doc__:  # python -OO drops it
            target.__doc__ = _NAMES.sub(expand, target.__doc__)
        return target

    return decorate


def _entries(text: str) -> dict[str, str]:
    return {
        entry[1]: textwrap.dedent(entry[3]).strip() if entry[2] == ":" else entry[0].strip()
        for entry in re.finditer(r"^(\w+)(.*)\n((?: .*\n)+)", text, re.MULTILINE)
    }


# The estimators' options and fitted attributes.
OPTIONS = _entries("""
prior:
    The prior on each effect is a mixture of two Laplace densities: a narrow *spike* at zero for
    negligible effects, and a wide *slab* for real ones. So small estimates become exactly zero,
    as under the LASSO, while large ones are hardly shrunk. `fit` finds a posterior mode, and
    `sample` then draws from the posterior.
lambda0 : float or increasing sequence, optional
    The spike's rate λ0: larger is narrower, and 1/λ0 is the mean size of a negligible effect.
    `fit` reaches it through a series of rising rates, each fit starting from the last, and a
    sequence gives that whole series. The default makes the spike much narrower than a standard
    error: about max(5√n, √(40p))/σ in a linear model with n rows and p columns. Set it to
    reproduce a published analysis; it seldom needs changing otherwise.
lambda1 : float, optional
    The slab's rate λ1: 1/λ1 is the mean size of a real effect, after standardising. By default it
    is learned from the data, which suits most problems. Give a number, such as 1, if you expect
    only a few large effects, or to reproduce a published analysis.
theta : float, optional
    θ, the prior probability that an effect is real, between 0 and 1. By default it is learned,
    which adjusts for the number of candidates. Fix it only if you know what share is real.
a : float, optional
    The first parameter of θ's Beta(a, b) prior, whose mean is a/(a + b). Raise it if you expect
    more real effects. It is 1 by default, unless `lambda1` is given: the default prior is then
    Beta(1, p) in `SSLRegressor` and the Gaussian `SSLGeneralizedLinear`, and Beta(2, 1 + p/10) in
    the other regressions.
b : float, optional
    The second parameter of that prior. With p penalised coefficients, or groups of them, and a
    learned `lambda1`, the default is max(p − 5, 3)/6, which expects about six real effects among
    hundreds. Raise it to select fewer: ``b=p`` expects about one.
sigma : float, optional
    The standard deviation of the noise, in the units of y. By default it is learned. Give it if it
    is known, or if a warning says that it could not be estimated.
family : str, default="gaussian"
    The distribution of y. For amounts, "student" discounts wild values, and "quantile" fits the
    median or another `quantile`. Choose "binomial", with the logit link, for successes out of
    trials, and "ordinal" for ordered grades, as in ``SSLClassifier(ordered=True)``. Three have the
    log link: "poisson" for counts, "negative_binomial" for counts that vary more than that, and
    "gamma" for positive amounts.
quantile : float, default=0.5
    For ``family="quantile"``, the share of y that should lie below the fit. Raise it to 0.9, say,
    to find what drives the high values.
ties : {"efron", "breslow"}, default="efron"
    The Cox model's approximation for events at the same time. Efron's is the more accurate, so
    choose Breslow's only to match another analysis.
dispersion : float or "estimate", optional
    A known dispersion φ. For the Gaussian, negative binomial and gamma families the variance is
    φ, μ + φμ² and φμ², and by default φ is learned. For the binomial and Poisson it multiplies
    the variance, as in a quasi-likelihood, and is 1 by default. If such data are overdispersed,
    give "estimate": φ is then Pearson's estimate, or 1 if that is less, and `sample` holds it
    fixed. For "student" and "quantile" it is σ², and is learned by default.
theta_groups : sequence or mapping, optional
    A label for each column, in order or by name. Use it when the columns fall into sets, such as
    pathways, of which some may be richer in effects. Each set gets its own θ, and columns are
    still selected one by one. The p in the default `b` is then a set's size times the number of
    sets.
standardize : bool, default=True
    Scale each column to unit variance before the prior applies, so that its units do not matter.
    Results are in the original units either way. Turn it off only if the columns share a scale on
    which you want their effects to be compared.
scale_y : bool, default=True
    Scale a response that has no link to unit spread before the prior applies. Turn it off to give
    `lambda0` and `lambda1` in the units of the response, as published analyses do.
fit_intercept : bool, default=True
    Fit an intercept, with a flat prior. Turn it off only if the intercept is known to be zero;
    nothing is then centred.
unpenalized : list of names or positions, or boolean mask, optional
    Columns that are always in the model, with flat priors. Use it for covariates that you must
    adjust for, such as age and sex.
random_effects : list of names or positions, or dict, optional
    Columns of X whose labels put the rows in clusters, such as schools or patients. Use it whenever
    the rows of a cluster may be alike. Each label gets an intercept of its own, from a normal
    distribution whose spread is learned. The columns may be nested or crossed, and they get no
    coefficient. A dict adds slopes that vary by cluster too: ``{"patient": ["days"]}``.
autoregressive : int, default=0
    Set it to k if the rows are in time order, at even steps. Each error then depends on the k
    before it, within its cluster if there are `random_effects`. It is for a Gaussian response.
missing : {"error", "model"}, default="error"
    Set it to "model" if X has missing cells, or new rows will. They are taken to be missing at
    random, and the columns get a joint model. `fit` puts each gap at its mean given the rest of its
    row, and `sample` draws it, given the response too. Rows with no response are left out.
relative_weights : bool, default=False
    By default `sample_weight` counts copies of each row. Set this for survey weights, or any
    others whose scale means nothing: the rows then carry the evidence of their effective number,
    (Σw)²/Σw².
tune : {"last", "cv", "bic"}, default="last"
    Which of the fits along the series of spike rates to report. "last", the narrowest spike,
    suits selection. Use "cv", cross-validation, for prediction; unless `lambda0` is given it
    tries the LASSO too. "bic" chooses by the extended BIC. `sample` ignores this choice.
cv : int, splitter or iterable, default=5
    For ``tune="cv"``: the number of folds, a scikit-learn splitter, or pairs of training and test
    rows. A number does not shuffle, so give a splitter that does if the rows are sorted. With
    `random_effects` it keeps clusters together, and with `autoregressive` it tests only on rows
    that come after the training rows.
max_iter : int, default=1000
    The most iterations for the fit at one spike rate. Raise it if a warning says that the mode
    did not converge.
tol : float, default=1e-6
    The fit has converged when an iteration changes no estimate by this many standard errors. It
    seldom needs changing.
random_state : int or generator, optional
    The default seed of `sample` and the other methods that draw. Set it to make them repeatable.
    `fit` itself draws nothing.
n_jobs : int, optional
    How many jobs run at once, with -1 for one on each core. By default `sample` runs a chain on
    each core, and other work, such as cross-validation, uses one. Raise it to speed that up, or
    lower it on a shared machine. The results do not depend on it.
coef_ : ndarray of shape (n_features,)
    The coefficients at the mode, in the units of the data and the order of `encoded_names_`.
    Those of columns that were not selected are exactly zero.
intercept_ : float
    The intercept.
support_ : ndarray of bool, of shape (n_features,)
    True for the columns in the model: the selected and the unpenalised ones.
sigma_ : float
    For a Gaussian response, the standard deviation of the noise. For "student" and "quantile", its
    scale.
df_ : float
    Only for "student": the degrees of freedom. Below 5 the tails are heavy, and from 20 on they are
    all but normal.
row_weights_ : ndarray of shape (n_samples,)
    Only for "student": how much each row counts in the fit. It is about 1 for a typical row, and
    near 0 for one that was discounted, or had no `sample_weight`.
likelihood_power_ : float
    Only for "quantile": the power of the likelihood that gives the intervals their right width.
classes_ : ndarray
    Only for "ordinal": the grades, from the lowest up.
cutpoints_ : ndarray of shape (n_grades − 1,)
    Only for ordered grades: logit P(y ≤ grade k) is the k-th of these less the linear predictor.
unique_times_ : ndarray of shape (n_times,)
    For survival times, the distinct follow-up times.
cumulative_baseline_hazard_ : ndarray of shape (n_times,) or (n_strata, n_times)
    Its value at those times, for a subject with the mean linear predictor and no offset.
strata_ : ndarray
    The distinct strata, if there are any.
dispersion_ : float
    The dispersion φ, as estimated or given.
theta_ : float
    θ, the prior probability of a real effect, as estimated or given.
theta_groups_ : ndarray
    Only with `theta_groups`: the distinct labels. `theta_` is then an array with an entry for each.
lambda0_ : float
    The spike's rate in the reported fit.
lambda1_ : float
    The slab's rate in the reported fit, as learned or given.
log_posterior_ : float
    The log joint density at the mode, for the standardised data. Any θ, σ and learned λ1 in it
    are on logit or log scales.
path_ : sklearn.utils.Bunch
    The fit at each spike rate: ``lambda0``, ``coef``, ``intercept``, ``theta``, ``log_posterior``
    and any parameters of the noise, such as ``sigma``. ``trace`` has each fit's log posterior step
    by step. A learned λ1 is held at a working value until the last rate.
tuning_ : sklearn.utils.Bunch
    Only after tuning: each candidate's ``lambda0``, ``lambda1``, ``n_selected``, ``loss`` and its
    ``std_error``, with the name of the ``criterion`` and the position of the ``best``.
random_sd_ : dict
    Only with `random_effects`: the standard deviation of each column's intercepts, under its name,
    and of its slopes, under names such as "patient:days".
random_correlation_ : dict
    Only with random slopes: their correlations with the intercepts and each other.
random_effect_ : ndarray
    Only with `random_effects`: all the clusters' effects, which `cluster_effects` labels.
ar_coef_ : ndarray of shape (autoregressive,)
    Only with `autoregressive`: an error's coefficients on those before it. `sigma_` is then the
    standard deviation of the part that they do not predict.
inestimable_ : list
    Only if there are any: the names of columns that are combinations of the unpenalised ones.
n_iter_ : int
    The number of iterations, over all the spike rates.
converged_ : bool
    Whether the reported fit converged.
n_features_in_ : int
    The number of columns that `fit` was given.
feature_names_in_ : ndarray of str
    Their names, if all were strings.
""")

GROUP_OPTIONS = OPTIONS | _entries("""
family : str, default="gaussian"
    The distribution of y. For amounts, "student" discounts wild values, and "quantile" fits the
    median or another `quantile`. Choose "binomial", with the logit link, for successes out of
    trials, and "ordinal" for ordered grades, as in ``SSLClassifier(ordered=True)``. Three have the
    log link: "poisson" for counts, "negative_binomial" for counts that vary more than that, and
    "gamma" for positive amounts. "cox" is for survival times, as in `SSLCox`.
standardize : bool, default=True
    Put each group of coefficients on a common scale before the prior applies, so that the columns'
    units do not matter. It seldom needs changing. False leaves the columns in their own units and
    directions, and `orthonormal` then has no effect.
""")

# For the models of a table with no response.
_TABLE_OPTIONS = OPTIONS | _entries("""
missing : {"error", "model"}, default="error"
    Set it to "model" if Y has missing cells. They are taken to be missing at random: `fit`
    integrates them out by EM, and `sample` draws them.
ordinal : bool or list of names or positions, optional
    Name the columns that are graded answers, 0/1 items or counts that are mostly zero, or give True
    for all. Each is then read as a standard normal *latent* column, cut into levels, and results
    describe that. Ordered pandas categories are read so too, unless this is False.
thresholds_ : dict
    Only with ordinal columns: by the name of each, the points at which its latent column is cut.
fit_intercept : bool, default=True
    Estimate each column's mean, with a flat prior. Turn it off only if the means are known to be
    zero.
intercept_ : ndarray of shape (n_features,)
    The columns' means.
""")

GRAPH_OPTIONS = _TABLE_OPTIONS | _entries("""
lambda0 : float or increasing sequence, optional
    The spike's rate λ0: larger is narrower. `fit` reaches it through a series of rising rates,
    each fit starting from the last, and a sequence gives that whole series. The default for n rows
    and p columns, max(5√n, √(40p)), makes the spike much narrower than a standard error, and
    seldom needs changing.
lambda1 : float, optional
    The slab's rate λ1: 1/λ1 is the mean size of an edge's entry in Ω, after standardising. By
    default `fit` learns it from all the pairs of columns, and `sample` holds it at that value.
    A fixed rate, such as 1, selects fewer faint edges.
theta : float, optional
    θ, the prior probability that a pair of columns has an edge. By default it is learned. Fix it
    only if you know how dense the graph is.
a : float, optional
    The first parameter of θ's Beta(a, b) prior, by default 1. Raise it to expect a denser graph.
b : float, optional
    The second parameter of that prior, by default the number of columns. Raise it to expect a
    sparser graph.
diagonal_rate : float, default=0.1
    The rate of the exponential prior on the diagonal of Ω; 0 makes it flat. Lower it if some
    columns are nearly collinear, since it can then give false edges around them.
tune : {"last", "cv", "bic"}, default="last"
    Which of the fits along the series of spike rates to report. "last", the narrowest spike,
    suits finding the edges. Use "cv", cross-validation, for a better likelihood on new rows.
    "bic" chooses by the extended BIC. `sample` ignores this choice.
theta_ : float
    θ, the prior probability of an edge, as estimated or given.
path_ : sklearn.utils.Bunch
    The fit at each spike rate: ``lambda0``, ``precision``, ``theta`` and ``log_posterior``. With a
    learned slab and no tuning, all but the last are fits at ``lambda1=1``.
""")

LATENT_OPTIONS = _TABLE_OPTIONS | _entries("""
noise_variance_ : ndarray of shape (n_features,)
    Each column's noise variance σ², in the units of the data.
path_ : sklearn.utils.Bunch
    The fit at each spike rate: ``lambda0``, ``n_components``, ``log_posterior`` and
    ``components``, which holds the loadings that match the final ones.
""")

# The arguments of `fit`.
FIT = _entries("""
X : DataFrame or array of shape (n_samples, n_features)
    The predictors. A DataFrame's names carry through to the results, and its text and categorical
    columns are encoded for you.
Y : DataFrame or array of shape (n_samples, n_features)
    The variables: numbers, or ordered categories in a model that has the option `ordinal`.
y : array of shape (n_samples,)
    The response. For a binomial family it counts the successes.
sample_weight : array of shape (n_samples,), optional
    How many times each row counts, so that their sum is the sample size; 0 leaves a row out. For
    survey weights, also set `relative_weights`.
offset : array of shape (n_samples,), optional
    A known part of the linear predictor, such as the log of an exposure. Predictions then need
    one too.
trials : array of shape (n_samples,), optional
    For the binomial family, each row's number of trials. Leave it out for a 0/1 response.
strata : array of shape (n_samples,), optional
    For survival times: labels, each of which gets its own baseline hazard. Use it for a factor,
    such as the centre, whose hazards are not proportional.
""")

# The arguments of the methods of a fit. In these a posterior is optional.
METHODS = _entries("""
X : DataFrame or array of shape (n_samples, n_features)
    Rows with the columns that `fit` was given. They are matched by name if both tables have
    names, and otherwise by position.
Y : DataFrame or array of shape (n_samples, n_features)
    Rows with the columns that `fit` was given.
y : array of shape (n_samples,)
    The observed responses of these rows.
sample_weight : array of shape (n_samples,), optional
    Each row's weight in the score. By default they count equally.
posterior : result of `sample`, optional
    Give it to average over the posterior, which allows for doubt about which effects are real. By
    default the fit's own estimates are used.
offset : float or array of shape (n_samples,), optional
    The known part of these rows' linear predictor. It is needed if the fit had one; 0 stands for
    a unit of exposure.
trials : array of shape (n_samples,), optional
    For the binomial family, each row's number of trials; by default 1.
strata : array of shape (n_samples,), optional
    Each row's stratum. Give it if, and only if, the fit had strata.
treatment : scalar or array of shape (n_samples,)
    The treatment, coded as for `fit`: one value for all rows, or one for each. It is required.
time : array of shape (n_samples,)
    The time of each row. It is required.
subject : label or array of shape (n_samples,), optional
    Each row's subject. Give it to use what the training rows say about a subject that the fit
    knows. Without it every row is a new subject.
classes : array of shape (n_samples,)
    Each row's class, which must be one of `classes_`.
n_samples : int, default=1
    How many rows to draw under each posterior draw. Use the size of your table to compare
    replicates with it.
alpha : float, default=0.05
    One minus the level: 0.05 gives 95% intervals, and 0.1 gives 90%.
fdr : float, default=0.1
    The highest expected share of false selections. Lower it for a shorter and surer list.
random_state : int or generator, optional
    A seed, to make the draws repeatable. By default it is the estimator's `random_state`.
ax : matplotlib.axes.Axes, optional
    Where to draw, if the plot is part of a figure of your own. By default a new figure is made.
kind : {"auto", "graph", "matrix"}, default="auto"
    "graph" draws lines across a circle, and "matrix" a heat map, which is clearer for many edges.
    The default is the circle for up to 40 variables. Of over 100 variables, only those with an
    edge are drawn.
""")

# In these it is required.
DRAWS = METHODS | _entries("""
posterior : result of `sample`
    Draws from the posterior of this fit.
""")

SUMMARY = _entries("""
posterior : result of `sample`, optional
    Give it to see how sure the results are. It adds ``inclusion``, the posterior probability that
    the effect is real; the posterior ``mean`` and ``sd``; ``lower`` and ``upper``, the central 95%
    interval; and the sampler's diagnostics ``r_hat`` and ``ess_bulk``, which should be at most
    1.01 and at least 400.
""")

# The arguments of `ssl_prior` and `ssl_group_prior`.
PRIOR = _entries("""
name : str
    The name of the coefficients' *site*: the variable under which NumPyro records them.
theta_name : str, optional
    The name of θ's site, by default ``name + "_theta"``. It seldom needs changing.
lambda1_prior : (scale, limit, least), optional
    With ``lambda1=None``, λ1 has a density in proportion to exp(−λ1/scale) between `least` and
    `limit`. The default, (4, λ0/10, 0), suits effects of about 1/4 and keeps the slab wider than
    the spike. Raise `least` if the data may not bound the coefficients, as with separable classes.
lambda1_name : str, optional
    The name of a learned λ1's site, by default ``name + "_lambda1"``. It seldom needs changing.
reparam : bool, default=True
    Sample a transformed copy of the coefficients, in which the spike and the slab have similar
    widths. The copy's site ends in ``_base``, and the coefficients become a deterministic site,
    though values that you supply for them still take effect. The distribution is the same and NUTS
    mixes far better, so turn it off only if you need the coefficients to be a sampled site.
""")

# The arguments of the functions in `sslzoo.models`.
MODELS = PRIOR | _entries("""
X : array_like of shape (n, p)
    The columns to select among. They are used as given, so standardise them first.
Y : array_like of shape (n, p)
    The variables. They are used as given, so standardise them first.
hidden : array_like of shape (m, 4), optional
    A line for each cell of Y that was not measured: its row, its column, and the ends of the
    interval that it lies in. Those are infinite for a gap, and for an ordinal answer are thresholds
    of a standard normal. The cells become the site ``hidden``. By default they are the NaNs of Y,
    unless JAX traces it.
y : array_like of shape (n,), optional
    The response. Leave it out to simulate it.
family : str, default="gaussian"
    The distribution of y. The link is the identity for "gaussian", "student" and "quantile", the
    logit for "binomial" and "ordinal", and the log for "poisson", "negative_binomial" and "gamma".
quantile : float, default=0.5
    For "quantile", the share of y that lies below the fit. The likelihood is asymmetric Laplace.
power : float, default=1
    For "quantile", the power to which that likelihood is raised. At 1 the intervals are too narrow
    for most data, so give an estimator's ``likelihood_power_``.
grades : int
    For "ordinal", the number K of grades, which is required. y holds 0 to K − 1.
reference : int, default=0
    For "ordinal", the cut point that is held at 0, beside the intercept. The root of each of the
    ``gaps`` between cut points is HalfCauchy(1). Choose one near the median, for better mixing.
event : array_like of shape (n,)
    For survival times, 1 if a row's follow-up ended in the event, or 0 if it was censored.
entry : array_like of shape (n,), optional
    For survival times with delayed entry: a row is at risk after this time, and up to its own.
ties : {"efron", "breslow"}, default="efron"
    The Cox model's approximation for events at the same time. Efron's is the more accurate, so
    choose Breslow's only to match another analysis.
strata : array_like of shape (n,), optional
    A label for each row, if sets of survival times need baseline hazards of their own.
offset : array_like of shape (n,), default=0
    A known part of the linear predictor, such as the log of an exposure.
trials : array_like of shape (n,), optional
    For the binomial family, each row's number of trials, by default 1. y counts the successes.
dispersion : float, optional
    The dispersion φ, if it is known. For the Gaussian, negative binomial and gamma families the
    variance is φ, μ + φμ² and φμ², and by default √φ has a half-Cauchy prior. For the binomial and
    Poisson it is 1 by default; a larger value divides the log likelihood, for overdispersed data.
lambda0 : float, optional
    The rate λ0 of the *spike*, the narrow Laplace prior of a negligible effect: larger is narrower.
    The default, max(5√n, √(40p)), suits standardised data. Fix it when you predict new rows from
    draws, since the default depends on the number of rows.
lambda1 : float or None
    The rate λ1 of the *slab*, the wide Laplace prior of a real effect, whose mean size is 1/λ1.
    If you do not know that size, give None to learn it as the site ``lambda1``.
theta : float, optional
    θ, the prior probability that an effect is real. By default it is learned, as the site
    ``theta``. Fix it only if you know what share is real.
a : float
    The first parameter of θ's Beta(a, b) prior. Raise it if you expect more real effects.
b : float, optional
    The second parameter of that prior, by default p. Lower it if you expect more real effects.
theta_groups : array_like of int, of shape (p,), optional
    A code 0, 1, ... for each column, if some sets of columns may be richer in effects. Each code
    has its own θ. `b` may then have an entry for each, which by default is the set's size times
    the number of sets, and a fixed `theta` must.
sigma : float, optional
    The standard deviation σ of the noise, if it is known. By default it is the site ``sigma``.
sigma_scale : float, default=1
    The scale of the half-Cauchy prior on a Gaussian response's σ. If y is not standardised, set
    it near the standard deviation of y.
diagonal_rate : float, default=0.1
    The rate of the exponential prior on the diagonal of Ω; 0 makes it flat. Lower it if some
    variables are nearly collinear.
noise_scale : float or array_like of shape (p,), default=0.1
    The scale of the noise variances' prior, which keeps them away from zero. Lower it if some
    columns have very little noise.
fit_intercept : bool, default=True
    Include the site ``intercept``. Turn it off if the intercept is known to be zero.
unpenalized : array_like of shape (n, k), optional
    Further columns Z that are always in the model, such as covariates that you must adjust for.
    Their coefficients α are the site ``alpha``.
flat_scale : float
    The standard deviation of the normal prior on any intercept and unpenalised coefficients.
    Raise it if they may be that large. Infinity, which the estimators use, makes the prior flat,
    and the model then cannot be simulated from.
sample_weight : array_like of shape (n,), optional
    How many times each row counts, if not once.
random_effects : list of tuples, optional
    Give it if the rows come in clusters. Each way of clustering them has an entry (codes, levels),
    as ``pandas.factorize`` returns. A third item holds columns that have slopes by cluster. The
    standard deviations ``random_scale`` are HalfCauchy(1), and multiples of any σ. The correlations
    are LKJ(1), through their partial correlations ``random_partial``. The sites ``random_z`` and
    ``random_effect`` are the effects before and after those apply.
autoregressive : int, default=0
    Set it to k for Gaussian errors that follow a stationary AR(k) process in the order of the rows.
    Its partial autocorrelations ``ar_partial`` are uniform, and σ is the sd of its innovations.
series : array_like of shape (n,), optional
    Give each row a label if the rows make several separate autoregressive series.
""")

GROUP_MODELS = MODELS | _entries("""
family : str, default="gaussian"
    The distribution of y. The link is the identity for "gaussian", "student" and "quantile", the
    logit for "binomial" and "ordinal", and the log for "poisson", "negative_binomial" and "gamma".
    For "cox", y holds survival times, and there is no intercept.
b : float, optional
    The second parameter of that prior, by default 1 + (number of groups)/10. Raise it to select
    fewer groups.
""")

GRAPH_MODELS = MODELS | _entries("""
lambda0 : float, optional
    The rate λ0 of the *spike*, the narrow Laplace prior of a negligible entry: larger is narrower.
    The default, max(5√n, √(40p)), suits standardised data and seldom needs changing.
lambda1 : float, default=1
    The rate λ1 of the *slab*, the wide Laplace prior of an edge's entry, whose mean size is 1/λ1.
    Raise it if you expect faint edges.
""")
