"""A posterior's inclusion probabilities, and the list that they give at a false discovery rate."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sslzoo import options
from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats


class Inclusion(NamedTuple):
    """One entry for each column, group, edge or loading."""

    probability: Floats
    selected: Bools  # by the mode
    keys: Names  # as in the fit's tables
    names: Names  # as in its plots
    # False for an entry that the prior puts in or leaves out, so that the data are not asked.
    tested: Bools | bool = True

    def within(self, fdr: float) -> list[Hashable]:
        """The keys of the most entries, likeliest first, whose mean chance of the spike ≤ `fdr`."""
        fdr = options.positive(fdr, "fdr", below=1)
        order = np.argsort(-self.probability, kind="stable")
        order = order[np.broadcast_to(self.tested, order.shape)[order]]
        rates = np.cumsum(1.0 - self.probability[order]) / np.arange(1, order.size + 1)
        return [self.keys[j] for j in order[rates <= fdr * (1 + 1e-12)]]
