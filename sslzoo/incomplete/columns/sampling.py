"""What the posterior of any regression does about its gaps, besides drawing them."""

import numpy as np

from sslzoo.core.draws import MEAN, Draws, Variable
from sslzoo.core.sampling.posterior import GRADIENT_METHODS, Model, Plan, Settings
from sslzoo.hints import Dataset, ResultLike
from sslzoo.incomplete.columns.prior import Features, TableGaps
from sslzoo.incomplete.columns.table import IncompleteTable
from sslzoo.incomplete.columns.walk import GapTarget
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.rounding import whole
from sslzoo.storage.withheld import Withheld

AMOUNTS = "gap_amounts"


def single_copies(values: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The training rows and their weights, where each copy of a row with gaps is a row of its own.

    The further copies come last.
    """
    counts = np.where(np.isnan(values).any(axis=1), whole(weights), 1.0)
    if (counts % 1).any():
        raise ValueError(
            "sample needs whole-number weights on the rows that have gaps, since each copy of a "
            "row has gaps of its own. Leave out the weights, or pool imputations made elsewhere."
        )
    rows = np.arange(weights.size)
    rows = np.append(rows, rows.repeat(counts.astype(int) - 1))
    return rows, (weights / counts)[rows]


class GapSampling:
    """For one posterior. `used` marks the columns in its mode, and `rows` are `single_copies`."""

    def __init__(
        self, table: IncompleteTable, rows: Ints, features: Features, design: Design, used: Bools
    ) -> None:
        self.gaps = gaps = TableGaps.of(table.values[rows], table.model, used)
        self.table = table
        self.features = features
        self.design = design
        score = gaps.prior.score
        self.leading = (score >= 0) & used[gaps.scores.column[score.clip(min=0)]]

    def target(self, warmup: int) -> GapTarget:
        """What its Gibbs chains share."""
        return GapTarget(self.gaps, self.leading, self.features, self.design, warmup)

    def start(self) -> Draws:
        """The site of the NumPyro model, near its prior mean."""
        starts, earlier, slopes = self.gaps.prior.slopes
        values = np.array(self.gaps.prior.intercept)
        later = np.arange(values.size).repeat(np.diff(starts))
        for g, h, slope in zip(later.tolist(), earlier.tolist(), slopes.tolist(), strict=True):
            values[g] += slope * values[h]
        return {"gaps": values}

    def model(self, complete: Model, curved: bool = False) -> Model:
        """A model function that takes the design, with the gaps as sites."""
        from sslzoo.incomplete.columns.sites import Levers, with_gaps

        gaps, design = self.gaps, self.design
        score, rows = gaps.prior.score, gaps.rows[gaps.prior.row]
        if curved or gaps.scores.floor[score[score >= 0]].any():
            raise ValueError(
                "HMC and NUTS cannot sample gaps in a category, in a column of two values, or "
                'under a curve. Use method="gibbs".'
            )
        values = self.table.expected(gaps.values)  # as in the design
        column = np.where(score >= 0, gaps.scores.column[score.clip(min=0)], -1)

        def terms(table: Floats) -> Floats:
            columns, flat = design.terms_at(self.features(table))
            return np.vstack([columns, flat[int(design.has_intercept) :]]).T

        entries = []
        for j in np.unique(column[column >= 0]):
            own = np.flatnonzero(column == j)
            step = float(gaps.scores.unit[score[own[0]]]) or 1.0
            moved = values[rows[own]] + step * (np.arange(values.shape[1]) == j)
            slopes = (terms(moved) - terms(values[rows[own]])) / step
            at, term = slopes.nonzero()
            entries.append((own[at], rows[own[at]], term, slopes[at, term]))
        gap, row, term, slope = map(np.concatenate, zip(*entries, strict=True))
        levers = Levers(gap, row, term, slope, values[rows, column])
        own_arguments = {"gap_prior": gaps.prior, "gap_scores": gaps.scores, "levers": levers}
        return Model(with_gaps, complete.arguments | own_arguments | {"model": complete.function})

    def plan(self, plan: Plan, settings: Settings) -> Plan:
        """With the group ``imputed``: the posterior mean of the training rows' gaps."""
        gaps = self.gaps
        cells = np.flatnonzero(gaps.rows[gaps.prior.row] < len(self.table.values))
        cells = cells[np.lexsort((gaps.prior.score[cells], gaps.prior.row[cells]))]

        def groups(draws: Draws) -> dict[str, Dataset]:
            from sslzoo.core.sampling.to_arviz import dataset

            amounts = draws.get(MEAN + AMOUNTS, draws.get(AMOUNTS))
            means = {"amount": Variable(("gap",), np.asarray(amounts).mean(axis=(0, 1))[cells])}
            return plan.groups(draws) | {"imputed": dataset(means, {}, drawn=False)}

        if settings.method not in GRADIENT_METHODS:
            return plan._replace(groups=groups)
        start = self.start()
        return plan._replace(
            make=lambda sites, rng: plan.make(sites | start, rng),
            size=max(plan.size, gaps.size),
            groups=groups,
        )


def imputed(
    table: IncompleteTable, kept: Ints, values: Floats, posterior: ResultLike | None
) -> Floats:
    """Some encoded rows, filled. With a result, the training table's means are its posterior's."""
    out = table.gaps(values).typical(rounded=True)[:, : values.shape[1]]
    drawn = getattr(posterior, "imputed", None)
    if drawn is None or isinstance(kept, Withheld) or kept.max() >= len(values):
        return out
    if np.array_equal(values[kept], table.values[:, : values.shape[1]], equal_nan=True):
        gaps = table.gaps(table.values)
        if drawn["amount"].size != gaps.size:
            raise ValueError("posterior has other gaps than this fit. Use the fit's own.")
        out[kept] = gaps.typical(drawn["amount"].values, rounded=True)[:, : values.shape[1]]
    return out
