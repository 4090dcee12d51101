"""Tables with gaps or ordinal answers. Their modes are approximate, so they join as posteriors."""

from dataclasses import replace

import numpy as np

from tests.contract.entries import cox, graph, latent, linear


def with_gaps(X, rng):
    return np.where(rng.random(X.shape) < 0.12, np.nan, X)


def with_answers(X, rng):
    """The first column has two levels, and the second three."""
    X = X.copy()
    X[:, 0], X[:, 1] = (
        X[:, 0] > X[:, 0].mean(),
        np.digitize(X[:, 1], np.quantile(X[:, 1], [0.3, 0.6])),
    )
    return with_gaps(X, rng)


def shifted_gap_prior(chain):
    walk = chain.blocks[0].walk
    gaps = walk.target.gaps
    prior = gaps.prior._replace(intercept=gaps.prior.intercept + 2 * gaps.prior.sd)
    walk.target = walk.target._replace(gaps=replace(gaps, prior=prior))


def frozen_gaps(chain):
    for part in getattr(chain, "parts", None) or [chain.cells]:
        rows, columns, lower, upper = hidden = part.hidden
        gaps = np.isinf(lower) & np.isinf(upper)
        part.rows[rows[gaps], columns[gaps]] = 2.0
        part.hidden, part.levers = hidden._make(x[~gaps] for x in hidden), part.levers[~gaps]


def incomplete(entry, hide, faults, **fixed):
    def simulate(rng, n, p, strength):
        data = entry.simulate(rng, n, p, strength)
        return replace(data, X=hide(data.X, rng))

    def make(p, **options):
        return entry.make(p, **options).set_params(missing="model", **fixed)

    changes = {"make": make, "simulate": simulate, "convex": None, "faults": faults}
    return replace(entry, name=f"incomplete-{entry.name}", **changes)


GAPS = incomplete(linear.LINEAR, with_gaps, {"prior": shifted_gap_prior})
COX_GAPS = incomplete(cox.COX, with_gaps, {"prior": shifted_gap_prior})
RESPONSES_GAPS = incomplete(graph.MULTIVARIATE, with_gaps, {})
ITEM_GRAPHS = incomplete(graph.FUSED, with_answers, {"gaps": frozen_gaps}, ordinal=[0, 1])
ITEM_FACTORS = incomplete(latent.FACTOR, with_answers, {"gaps": frozen_gaps}, ordinal=[0, 1])
BICLUSTER_GAPS = incomplete(latent.BICLUSTER, with_gaps, {"gaps": frozen_gaps})
