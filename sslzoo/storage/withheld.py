"""What a fit that was saved without its training rows has in their place."""

from typing import NoReturn


class _NoRows(ValueError, AttributeError):
    """An AttributeError too, so that `hasattr` and a notebook's display pass over the rows."""


class Withheld:
    """Any use of it says that the rows were left out."""

    def refuse(self, *args: object, **kwargs: object) -> NoReturn:
        """Raise the error."""
        raise _NoRows(
            "This needs the training data, and the fit was saved with data=False. Fit it again."
        )

    __array__ = __len__ = __getitem__ = __iter__ = __matmul__ = refuse
    __add__ = __sub__ = __mul__ = __rmul__ = __truediv__ = refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self.refuse()
