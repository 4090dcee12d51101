"""Labels that sort rows or columns into groups, however they were typed or computed."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from unicodedata import normalize

import numpy as np

from sslzoo.callers import users_level
from sslzoo.hints import LabelArray, VectorLike
from sslzoo.inputs.tables import Table, aligned_vector
from sslzoo.numerics.compiled import Ints
from sslzoo.numerics.rounding import are_measured, merged, snapped
from sslzoo.options import listing

UNSEEN = -1  # the code of a level that the fit did not have
_MARKUP = re.compile(r"</?\w+>|\x1b\[[\d;]*m")  # HTML tags and terminal colours


def tidy(label: Hashable) -> Hashable:
    """Text without outer spaces, and with each accented letter as one character."""
    return normalize("NFC", label).strip() if isinstance(label, str) else label


def _as_given(labels: Iterable[Hashable], name: str) -> tuple[Ints, LabelArray]:
    import pandas as pd

    values = pd.Series(labels if isinstance(labels, np.ndarray) else list(labels))
    if (missing := values.isna().to_numpy()).any():
        raise ValueError(f"{name} has a missing label at position {missing.argmax()}.")
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:
        codes, levels = pd.factorize(values)
    return codes.astype(np.int64), levels.to_numpy()


def factorize(labels: Iterable[Hashable], name: str) -> tuple[Ints, LabelArray]:
    """A code for each label, and the distinct labels: sorted, if they can be.

    Labels that differ only in outer spaces, Unicode composition or rounding are one.
    """
    codes, levels = _as_given(labels, name)
    if are_measured(levels):
        # Of numbers that agree, the one with the fewest digits is what was meant.
        groups = merged(levels.astype(float)).tolist()
        meant = dict(sorted(zip(groups, levels, strict=True), key=lambda x: -len(str(x[1]))))
        same = [meant[group] for group in groups]
    else:
        spellings = Counter(map(tidy, levels))
        same = [tidy(x) if spellings[tidy(x)] > 1 else x for x in levels]
    if len(set(same)) == levels.size:
        return codes, levels
    recoded, levels = _as_given(same, name)
    return recoded[codes], levels


def codes_in(labels: VectorLike, levels: LabelArray, name: str, table: Table) -> Ints:
    """The codes of new rows' labels, which must be among those of the fit."""
    if np.isscalar(labels):
        labels = np.full(len(table.values), labels)
    return positions_in(aligned_vector(labels, name, table), levels, name)


def match(labels: Iterable[Hashable], levels: LabelArray, name: str) -> tuple[Ints, list[Hashable]]:
    """Where each label stands among the levels, or `UNSEEN`; and the labels that are unseen."""
    codes, found = _as_given(labels, name)
    if levels.size and levels.dtype.kind in "fi" and are_measured(found):
        found = snapped(found.astype(float), levels.astype(float))
    position = {tidy(x): i for i, x in enumerate(levels)} | {x: i for i, x in enumerate(levels)}
    at = np.array([position.get(x, position.get(tidy(x), UNSEEN)) for x in found], dtype=np.int64)
    return at[codes], list(found[at == UNSEEN])


def positions_in(labels: Iterable[Hashable], levels: LabelArray, name: str) -> Ints:
    """Where each label stands among the levels of the fit."""
    positions, unseen = match(labels, levels, name)
    if unseen:
        raise ValueError(f"{name} has {listing(unseen)}, which the fit did not have.")
    return positions


def refuse_retyped(unseen: Iterable[Hashable], levels: Iterable[Hashable], name: str) -> None:
    """A known label whose type has changed would pass for a new one."""
    as_text = set(map(str, levels))
    if retyped := [x for x in unseen if str(x) in as_text]:
        raise ValueError(
            f"{name} {listing(retyped)} has another type than in the fit, such as text for a "
            "number. Convert it."
        )


def _one_slip_apart(rare: str, common: str) -> bool:
    """Whether two labels differ only in case and punctuation, or by one letter of a long word."""
    first, second = (_MARKUP.sub("", x).casefold().strip(" .,;:'\"?!*") for x in (rare, common))
    if len(second) > 2 and any(map(str.isalpha, second)) and _unspaced(first) == _unspaced(second):
        return True
    words = [(a, b) for a, b in zip(first.split(), second.split(), strict=False) if a != b]
    if len(words) != 1 or len(first.split()) != len(second.split()):
        return False
    first, second = words[0]
    if len(second) < 4 or not (first + second).isalpha():
        return False
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    swapped = first[1::-1] + first[2:] == second
    return swapped or first[1:] in (second, second[1:]) or first == second[1:]


def _unspaced(text: str) -> str:
    return re.sub(r"[\s_]", "", text)


def warn_of_typos(codes: Ints, levels: LabelArray, name: str) -> None:
    """Warn of a rare label that looks like a slip for a common one."""
    counts = np.bincount(codes, minlength=levels.size)
    texts = [i for i in np.argsort(counts, kind="stable") if isinstance(levels[i], str)]
    for rare in (i for i in texts[:200] if 0 < counts[i] <= 3):
        for common in (i for i in texts[:-200:-1] if counts[i] >= 5 * counts[rare]):
            if _one_slip_apart(levels[rare], levels[common]):
                warnings.warn(
                    f"{name} has {str(levels[rare])!r} in {counts[rare]} row(s), and "
                    f"{str(levels[common])!r} in {counts[common]}. They count as different. If "
                    "that is a typing error, correct it.",
                    stacklevel=users_level(),
                )
                break


def read_labels(data: VectorLike, name: str, table: Table) -> tuple[Ints, LabelArray]:
    """The codes and levels of a label for each row of a table."""
    codes, levels = factorize(aligned_vector(data, name, table), name)
    warn_of_typos(codes, levels, name)
    return codes, levels
