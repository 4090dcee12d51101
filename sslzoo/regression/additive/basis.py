"""The additive model's basis: a spline for each column, and products for each pair."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sslzoo.hints import ColumnsLike, Names
from sslzoo.inputs.names import told_apart
from sslzoo.inputs.schema import CLUSTERED_SCHEMA, Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.additive.terms import Margin, Pair, Terms, build_terms
from sslzoo.regression.group.sizing import SPLINE_FIELDS, SplineBasis
from sslzoo.regression.parts.bases import FixedBasis
from sslzoo.storage.fields import FLAG, WHOLE, Array, DictOf, Indices, ListOf, RecordOf

_MAX_CELLS = 500_000_000

PairsLike = bool | Iterable[ColumnsLike] | None


@dataclass(frozen=True, eq=False)
class AdditiveBasis(SplineBasis):
    """The terms are the columns, and then the pairs."""

    splines: Terms

    axes = ("basis", "term")
    curved = True

    def features(self, values: Floats) -> Floats:
        return self.splines.expand(values)

    def names(self) -> Names:
        terms = self.terms()
        names = self.term_names()
        within = np.arange(terms.size) - terms.searchsorted(terms)
        return [f"{names[g]}[{k}]" for g, k in zip(terms, within, strict=True)]

    def terms(self) -> Ints:
        return self.splines.term

    def term_names(self) -> Names:
        names = self.schema.encoded_names
        pairs = [f"{names[r]}:{names[s]}" for r, s, _ in self.splines.pairs]
        return told_apart([*names, *pairs], "interaction")

    def column_sizes(self, coef: Floats, term_sizes: Floats) -> Floats:
        sizes = super().column_sizes(coef, term_sizes)
        for (r, s, _), size in zip(
            self.splines.pairs, term_sizes[self.schema.width :], strict=True
        ):
            sizes[self.schema.source[[r, s]]] += size
        return sizes

    def used_columns(self, selected: Bools) -> Bools:
        used, paired = np.split(selected.copy(), [self.schema.width])
        used[[j for pair in itertools.compress(self.splines.pairs, paired) for j in pair[:2]]] = (
            True
        )
        return used

    def layout(self) -> Sequence[ArrayLike]:
        return [self.splines.center, *(margin.knots for margin in self.splines.margins)]

    def function(self, j: int, x: Floats, beta: Floats) -> Floats:
        """Column j's function at some of its values. Leading axes of β are kept."""
        inside = self.terms() == j
        return beta[..., inside] @ (self.splines.margins[j](x) - self.splines.center[inside]).T


def read_pairs(interactions: PairsLike, schema: Schema, n: int) -> list[tuple[int, int]]:
    """The option `interactions`, as positions."""
    p = schema.width
    if interactions is None or isinstance(interactions, bool | np.bool_):
        if interactions and (cells := 2 * n * p * p) > _MAX_CELLS:
            raise ValueError(
                f"All interactions of {p} columns would need {24e-9 * cells:.0f} GB. Give "
                "interactions a list of pairs."
            )
        return list(itertools.combinations(range(p), 2)) if interactions else []
    pairs = [sorted(schema.find(pair, "interactions")) for pair in interactions]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("interactions must be True, False, or pairs of different columns.")
    return list(dict.fromkeys((r, s) for r, s in pairs))


def additive_basis(
    schema: Schema,
    pairs: list[tuple[int, int]],
    size: int,
    table: Table,
    weights: Floats,
    free: list[int],
) -> FixedBasis[AdditiveBasis]:
    """Place the knots on the training rows."""
    splines, values = build_terms(table.values, weights, size, sorted(schema.coded_levels), pairs)
    basis = AdditiveBasis(schema, size, np.array(table.values), splines)
    free = np.flatnonzero(np.isin(splines.term, free)).tolist()
    return FixedBasis(basis, Table(values, list(basis.names()), None), free)


def _terms_agree(terms: Terms) -> bool:
    """Whether the knots and the pairs make as many functions as there are."""
    first_knots = np.array([[margin.knots[0] for margin in terms.margins]])
    return terms.expand(first_knots).shape == (1, terms.term.size)


_MARGIN = RecordOf("spline", Margin, knots=Array(None), categorical=FLAG)
_TERMS = RecordOf(
    "terms",
    Terms,
    margins=ListOf(_MARGIN, "feature"),
    small=DictOf(_MARGIN, "feature"),
    pairs=ListOf(
        RecordOf("pair", Pair, first=WHOLE, second=WHOLE, overlap=Array(None, None)), "pair"
    ),
    center=Array("column"),
    term=Indices("column", "term"),
).such_that(_terms_agree)

ADDITIVE_BASIS = RecordOf(
    "additive", AdditiveBasis, **SPLINE_FIELDS | {"schema": CLUSTERED_SCHEMA}, splines=_TERMS
).implying(
    lambda basis: (
        dict.fromkeys(("term", "spline term"), len(basis.term_names()))
        | {"spline input": basis.schema.width}
    )
)
