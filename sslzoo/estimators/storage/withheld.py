"""Leaving the training rows out of a saved fit."""

from typing import Any, NoReturn

# The attributes and fields that hold something for each training row, by the class that has them.
ROW_FIELDS = {
    "SSLEstimator": {"_rows", "_training", "_problem", "_gaps", "propensity_"},
    "Design": {"columns", "flat", "weights"},
    "Outcome": {
        "response",
        "y",
        "likelihood",
        "sets",
        "visits",
        "deaths",
        "block_time",
        "block_stratum",
    },
    "ClassRows": {"rows", "codes"},
    "LatentProblem": {"rows"},
    "ScaledResponses": {"y"},
}


class Withheld:
    """Stands where training data were. Any use but `len` says that they were left out."""

    def __init__(self, length: int) -> None:
        self.length = length

    def __len__(self) -> int:
        return self.length

    def refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise the error."""
        raise ValueError(
            "This needs the training data, and the fit was saved with data=False. Fit it again."
        )

    __array__ = __getitem__ = __iter__ = __matmul__ = __mul__ = __rmul__ = __sub__ = refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "length":
            raise AttributeError(name)
        self.refuse()


def row_fields(value: Any) -> set[str]:
    """Which of an object's fields hold training rows."""
    return {name for kind in type(value).__mro__ for name in ROW_FIELDS.get(kind.__name__, ())}
