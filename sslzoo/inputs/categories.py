"""Finding a table's categorical columns, and refusing text that only looks like one."""

import re
import warnings
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np

from sslzoo.callers import users_level
from sslzoo.hints import LabelArray, TableLike
from sslzoo.inputs.cells import column_of, is_plain
from sslzoo.inputs.labels import factorize, match, refuse_retyped, tidy, warn_of_typos
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.options import listing

if TYPE_CHECKING:
    from pandas import Series

Levels = dict[int, LabelArray]  # by position

_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)\.?"
)
# Numbers with separators, signs or short units, and dates and times, that a reader left as text.
_NUMBER_LIKE = re.compile(
    r"[-+−–(<>~=']?\s*([$€£¥]|[a-z]{3}\s)?\s*-?[.,]?\d[\d\s.,'’/:et+-]*"
    r"\s*([%$€£¥)]|°?[a-zµ/²]{1,4})?"
    rf"|.*\d[\s./-]*{_MONTH}([\s,./-]+\d.*)?|([a-z]+,?\s)?{_MONTH}[\s,./-]+\d.*",
    re.IGNORECASE,
)
# Bands, ordinals and numbered answers, which are labels.
_BAND = re.compile(
    r"\d{1,3}\s*(-|–|to)\s*\d{1,3}\s*[a-z%]*|\d{4}\s*[-–/]\s*(\d{4}|[2-9]\d|1[3-9])|\d{3}0s"
    r"|\d+\+\s*[a-z]*|\d+(st|nd|rd|th)|\d\d?\s*[.:)-]\s\D+",
    re.IGNORECASE,
)
# Bounds and ranges, which are labels in a column of few values. Among many they are censored
# measurements, or months.
_BOUND = re.compile(r"[<>].*|[\d.]+\s*[-–]\s*[\d.]+\D*|\d{4}/\d\d")
_MISSING = re.compile(r"[\W_]*|#?n[./]?a\.?|nan|null|nil|missing|n\.?d\.?|#\S+", re.IGNORECASE)
_FEW = 15


def series_of(X: Any, j: int) -> "Series":
    """A column as a pandas Series, with a polars category as a pandas one."""
    import pandas as pd

    if not hasattr(X, "dtypes"):
        cells = np.array(X, dtype=object) if isinstance(X, list) else X
        return pd.Series(cells[:, j]).infer_objects()
    column = column_of(X, j)
    if isinstance(column, pd.Series):
        return column
    if str(column.dtype).startswith("Enum"):
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories))
    if str(column.dtype).startswith("Categorical"):
        return pd.Series(pd.Categorical(column.to_list()))
    return pd.Series(column.to_numpy())


def are_present(column: "Series") -> Bools:
    """Which cells are neither missing nor blank."""
    return (column.notna() & (column.astype(str).str.strip() != "")).to_numpy(dtype=bool)


def _has_real_label(texts: list[str], counts: "Series", number: Bools) -> bool:
    """Whether a column of few values has one that is no number, no blank, and no single slip."""
    labels = [
        count
        for text, count, is_number in zip(texts, counts, number, strict=True)
        if not _MISSING.fullmatch(text) and (not is_number or _BOUND.fullmatch(text))
    ]
    return len(texts) <= _FEW and sum(labels) > 1


def _check_text(column: "Series", what: str) -> None:
    counts = column.value_counts(sort=False)
    texts = [str(value).strip() for value in counts.index]
    number = np.array([bool(_NUMBER_LIKE.fullmatch(x) and not _BAND.fullmatch(x)) for x in texts])
    mostly = number.mean() > 0.5 or np.average(number, weights=counts) > 0.5
    if mostly and not _has_real_label(texts, counts, number):
        plain = [re.fullmatch(r"-?\d*\.?\d+", x) is not None for x in texts]
        example = counts.index[int(np.argmin(plain))]
        raise ValueError(
            f"{what} holds numbers or dates as text, such as {example!r}. "
            'Convert it to numbers or, if they are labels, with astype("category").'
        )
    spelled: dict[str, Hashable] = {}
    # In codes of one or two letters, such as the genotypes Aa and aa, case has a meaning.
    fold = str.casefold if max(map(len, texts)) > 2 else str
    for text, value in zip(texts, counts.index, strict=True):
        first = spelled.setdefault(fold(normalize("NFKC", text)), value)
        if tidy(first) != tidy(value):
            raise ValueError(
                f"{what} has both {first!r} and {value!r}. Spell them alike or, if they differ, "
                'convert it with astype("category").'
            )


def find_levels(
    X: TableLike, labels: list[Hashable] | None, declared: list[int], skipped: Iterable[int] = ()
) -> Levels:
    """The levels of the declared columns, and of a frame's categorical and text columns."""
    kinds = enumerate(getattr(X, "dtypes", []) if labels is not None else [])
    levels = {}
    for j in sorted({*declared, *(j for j, kind in kinds if not is_plain(kind))} - {*skipped}):
        column = series_of(X, j)
        what = f"Column {j if labels is None else labels[j]!r} of X"
        category = column.dtype.name == "category"
        column = column[are_present(column)]
        if j not in declared:
            if not (category or any(isinstance(value, str) for value in column)) or column.empty:
                continue
            if not category:
                _check_text(column, what)
            if column.nunique() > max(0.5 * len(column), 5):
                raise ValueError(
                    f"{what} has a different value in most rows, such as {column.iloc[0]!r}, like "
                    "an identifier. Drop it, or make it the index."
                )
        if category:  # in its own order, so that the user chooses the reference level
            levels[j] = column.cat.remove_unused_categories().cat.categories.to_numpy()
        else:
            codes, levels[j] = factorize(column, what)
            warn_of_typos(codes, levels[j], what)
    return levels


def level_codes(
    X: TableLike, j: int, levels: LabelArray, label: Hashable, graded: bool = False
) -> Floats:
    """Each cell's position among the levels: `UNSEEN` for a new level, or NaN for a blank."""
    column = series_of(X, j)
    present = are_present(column)
    codes = np.full(len(column), np.nan)
    what = f"Column {label!r} of X"
    codes[present], unseen = match(column[present], levels, what)
    refuse_retyped(unseen, levels, f"{what}:")
    if unseen and graded:
        raise ValueError(
            f"Column {label!r} of Y has {listing(unseen)}, which is none of its grades."
        )
    if unseen:
        warnings.warn(
            f"{what} has {listing(unseen)}, which the fit did not have. It is predicted as the "
            "average of the levels that the fit had.",
            stacklevel=users_level(),
        )
    return codes
