"""The selection of columns for all the classes at once."""

import numpy as np

from sslzoo.inputs.design import Design
from sslzoo.regression.group.selection import GroupSelection
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.selection import SELECTION_FIELDS, PriorOptions, select_columns
from sslzoo.storage.fields import Indices, RecordOf


def select_for_all(
    given: PriorOptions, levels: int, design: Design, basis: Basis
) -> tuple[Design, GroupSelection]:
    """Each column's contrasts are one group."""
    columns = select_columns(given, None, design, basis)[1]
    starts = (levels - 1) * np.arange(columns.units.size + 1)
    return design, GroupSelection(**vars(columns), starts=starts)


CLASS_SELECTION = (
    RecordOf("columns by class", GroupSelection, **SELECTION_FIELDS, starts=Indices(None))
    .such_that(lambda groups: groups.starts.size == groups.units.size + 1)
    .implying(lambda groups: {"beta": groups.units.size, "contrast": groups.starts[-1], "theta": 1})
)
