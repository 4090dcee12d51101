"""The contract on plots and HTML tables."""

import inspect
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from tests.contract.zoo import every_model, every_posterior
from tests.helpers import quick_sample

# Matplotlib would fail to parse the first as mathematics.
NAMES = [r"$\nope{$", "<b>", "_hidden", "d", "e", "f"]


@every_posterior
def test_plots_take_axes_and_show_names_as_plain_text(entry, rng):
    data = entry.simulate(rng, 150, 6, 1.0)
    data = replace(data, X=pd.DataFrame(data.X, columns=NAMES))
    fit = entry.fit(data)
    needed = {
        "posterior": quick_sample(fit, draws=10, warmup=5),
        "X": data.X[:2],
        **{key: x[:2] for key, x in data.rows.items()},
    }
    plots = [name for name in dir(type(fit)) if name.startswith("plot_") and name != "plot_tuning"]
    plots = [name for name in plots if hasattr(fit, name)]  # some are for one family
    if not hasattr(fit, "random_sd_"):
        plots = [name for name in plots if name != "plot_cluster_effects"]
    for name in plots:
        method, several = getattr(fit, name), name.endswith(("terms", "curves", "effects"))
        figure, ax = plt.subplots(7 if several else 1, dpi=30)
        arguments = {k: x for k, x in needed.items() if k in inspect.signature(method).parameters}
        assert method(ax=ax, **arguments) is ax
        figure.canvas.draw()
        first = np.ravel(ax)[0]
        assert first.get_xlabel() or not first.axison, name
    html = fit.summary()._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;" in html
    assert "tex2jax_ignore" in html


@every_model
def test_an_empty_model_is_reported_with_its_posterior(entry, rng):
    fits = (entry.fit(entry.simulate(rng, 100, 6, 0.0)) for _ in range(10))
    fit = next(fit for fit in fits if not entry.discoveries(fit).any())
    posterior = quick_sample(fit, draws=10, warmup=20)
    assert "inclusion" in fit.summary(posterior)
    if hasattr(fit, "edges"):
        assert "lower" in fit.edges(posterior, threshold=0.999)
    for name in ("plot_inclusion", "plot_graph", "plot_loadings", "plot_terms", "plot_curves"):
        if hasattr(fit, name):
            assert np.ravel(getattr(fit, name)(posterior))[0].figure


@every_model
def test_only_a_model_that_can_be_tuned_offers_the_tuning_plot(entry, rng):
    fit = entry.fit(entry.simulate(rng, 100, 6, 1.0))
    assert hasattr(fit, "plot_tuning") == ("tune" in fit.get_params())
