"""Replicated survival times are censored as the data were."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import SurvfuncRight

from sslzoo import SSLCox
from sslzoo.regression.cox.censoring import censoring_times
from sslzoo.regression.parts.rows import Observed
from tests.helpers import quick_sample


def test_censoring_follows_each_stratums_kaplan_meier_curve_from_a_rows_entry(rng):
    stratum = np.arange(80) % 2
    entry = rng.uniform(0, 0.5, 80) * (rng.random(80) < 0.5)
    time = entry + rng.exponential(1 + 3 * stratum)
    event = 1.0 * (rng.random(80) < 0.5)
    weights = rng.integers(1, 4, 80)
    rows = Observed(np.zeros(80), time, event=event, stratum=stratum, entry=entry)
    draws = censoring_times(rows, 1.0 * weights, (20_000, 80), rng)
    assert (draws > entry).all()
    for i in range(6):
        own = np.flatnonzero(stratum == stratum[i]).repeat(weights[stratum == stratum[i]])
        curve = SurvfuncRight(time[own], 1 - event[own], entry=entry[own])
        at_entry = np.append(1, curve.surv_prob)[curve.surv_times.searchsorted(entry[i])]
        later = (curve.surv_times > entry[i]) & (curve.surv_times < time[own].max())
        beyond = (draws[:, i, None] > curve.surv_times[later]).mean(axis=0)
        assert_allclose(beyond, curve.surv_prob[later] / at_entry, atol=0.015)


@pytest.mark.slow
def test_replicates_look_like_the_observed_times(rng):
    X = rng.standard_normal((400, 3))
    death, lost = rng.exponential(np.exp(-X[:, 0])), rng.exponential(1.0, 400)
    time, event = np.minimum(death, lost), death < lost
    again = quick_sample(SSLCox().fit(X, np.c_[time, event]), predictive=True).posterior_predictive
    assert_allclose(again["event"].mean(), event.mean(), atol=0.02)
    assert_allclose(np.quantile(again["y"], [0.5, 0.9]), np.quantile(time, [0.5, 0.9]), rtol=0.1)
    assert_array_equal(again["y"] == again["event_time"], again["event"])
