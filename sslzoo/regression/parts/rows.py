"""The rows of a regression, as the user gave them."""

from typing import NamedTuple

import numpy as np

from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.storage.fields import Added, Array, ByRow, Indices, RecordOf
from sslzoo.storage.withheld import Withheld

_NO_FLOATS = np.zeros(0)
_NO_CODES = np.zeros(0, dtype=np.int64)


class Observed(NamedTuple):
    """What a likelihood needs of each row besides X. The rest, and y for new rows, are empty."""

    offset: Floats
    y: Floats = _NO_FLOATS  # for the Cox model, the time
    trials: Floats = _NO_FLOATS
    event: Floats = _NO_FLOATS
    stratum: Ints = _NO_CODES
    time: Floats = _NO_FLOATS  # of a visit
    subject: Ints = _NO_CODES
    entry: Floats = _NO_FLOATS  # the time at which a row joins the risk sets, if any is delayed

    def take(self, rows: Ints | Bools | slice) -> "Observed":
        """Some of the rows."""
        return Observed._make(values[rows] if values.size else values for values in self)

    def outcomes(self) -> Floats:
        """Columns that say what was observed of each row, on which a gap in X may depend."""
        parts = [self.y / self.trials if self.trials.size else self.y, self.event, self.offset]
        return np.column_stack([x for x in parts if x.size])


def plain_rows(table: Table, y: Floats = _NO_FLOATS) -> Observed:
    """Rows with no offset, and one trial each."""
    return Observed(np.zeros(len(table.values)), y, np.ones(len(table.values)))


def _entries_agree(rows: Observed) -> bool:
    return isinstance(rows.y, Withheld) or rows.entry.size in (0, rows.y.size)


def observed_record(*names: str) -> RecordOf[Observed]:
    """How ``offset``, ``y`` and these further fields are saved."""
    special = {
        "stratum": Indices("row"),
        "subject": Indices("row"),
        "entry": Added(Array(None), _NO_FLOATS),
    }
    fields = {name: ByRow(special.get(name, Array("row"))) for name in ("offset", "y", *names)}
    return RecordOf("observed", Observed, **fields).such_that(_entries_agree)
