"""A graph's rows when some cells are hidden: their E step, and their Gibbs sampler."""

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.graphs.prior import GraphProblem
from sslzoo.graphs.sampler.gibbs import GraphGibbs
from sslzoo.graphs.scaling import ClassRows
from sslzoo.incomplete.cells.draws import DrawnRows
from sslzoo.incomplete.cells.em import ExpectedRows, standardised
from sslzoo.incomplete.cells.levels import Cells
from sslzoo.incomplete.hidden import Hidden
from sslzoo.numerics.compiled import Floats

_LEAST_WORTH = 10.0  # in rows


def _by_class(cells: Cells, data: ClassRows) -> list[tuple[Floats, Hidden]]:
    """Each class's standardised cells, and those of them that are hidden."""
    found = []
    for g, center in enumerate(data.center):
        values, codes = cells.values[data.codes == g], data.codes[data.codes == g]
        hidden = standardised(cells.hidden(values, codes), center, data.scale)
        found.append(((values - center) / data.scale, hidden))
    return found


class ExpectedClasses:
    """The E step of all the classes. `data` has the centres and scales of a stand-in table."""

    def __init__(self, cells: Cells, data: ClassRows) -> None:
        ordinal = cells.is_ordinal
        center, scale = np.where(ordinal, 0.0, data.center), np.where(ordinal, 1.0, data.scale)
        self.data = data._replace(center=center, scale=scale)
        self.omega: Floats | None = None  # that of the last E step
        self.parts = [ExpectedRows(*x, ordinal, data.centred) for x in _by_class(cells, self.data)]

    def update(self, omega: Floats) -> float:
        """Condition on the cells; return the size of the change."""
        self.omega = omega
        return max(part.update(own) for part, own in zip(self.parts, omega, strict=True))

    def rows(self) -> ClassRows:
        """With the mean of each hidden cell."""
        data = self.data
        rows = np.empty(data.rows.shape)
        for g, part in enumerate(self.parts):
            rows[data.codes == g] = part.rows
        shifts = np.array([part.mean for part in self.parts])
        return data._replace(rows=rows, center=data.center + data.scale * shifts)

    def problem(self) -> GraphProblem:
        """The expected one."""
        covariance, n, dof = self.rows().problem()
        scatter = np.array([part.scatter for part in self.parts])
        return GraphProblem(covariance + scatter / n[:, None, None], n, dof)

    def discounted(self) -> GraphProblem:
        """With as many rows as the cells are worth, or the fit's own edges would look surer."""
        covariance, n, dof = problem = self.problem()
        if self.omega is None:
            return problem
        shares = [part.known_share(own) for part, own in zip(self.parts, self.omega, strict=True)]
        worth = np.maximum(n * shares, np.minimum(n, _LEAST_WORTH))
        return GraphProblem(covariance, worth, dof - n + worth)


class HiddenGraphGibbs(SweepChain):
    """One chain, in which the hidden cells take turns with the graphs."""

    def __init__(self, cells: Cells, data: ClassRows, graph: GraphGibbs, rng: Generator) -> None:
        self.graph = graph
        self.centred = data.centred
        self.means = np.zeros(data.center.shape)
        self.parts = [
            DrawnRows(data.rows[data.codes == g], hidden, rng)
            for g, (_, hidden) in enumerate(_by_class(cells, data))
        ]

    def sweep(self) -> Draws:
        """Update everything once."""
        graph = self.graph
        for part, mean, omega in zip(self.parts, self.means, graph.omega, strict=True):
            part.draw_jointly_normal(mean, omega)
        tables = [part.rows for part in self.parts]
        centres = self.centred * np.array([np.full(len(x), 1 / len(x)) @ x for x in tables])
        squares = np.array([x.T @ x / len(x) for x in tables])
        covariance = squares - centres[:, :, None] * centres[:, None, :]
        graph.problem = graph.problem._replace(covariance=covariance)
        draw = graph.sweep()
        if self.centred:
            self.means = centres + draw["intercept"]
            draw["intercept"] = self.means.reshape(draw["intercept"].shape)
        return draw
