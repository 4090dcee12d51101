"""The DataFrame that every table is returned as."""

import pandas as pd

from sslzoo.hints import LabelArray, Names


def index_of(labels: Names | LabelArray, name: str | None = None) -> pd.Index:
    """An index in which a tuple stays one label."""
    return pd.Index(labels, name=name, tupleize_cols=False)


class ResultFrame(pd.DataFrame):
    """A DataFrame whose names a notebook shows as they are, not as mathematics between ``$``."""

    @property
    def _constructor(self) -> type:
        return ResultFrame

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.html.use_mathjax", False):
            return super()._repr_html_()  # type: ignore[misc]  # the stubs leave it out
