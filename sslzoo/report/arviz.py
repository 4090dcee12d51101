"""ArviZ, imported so that it works where the home folder cannot be written to."""

import os
import tempfile
from unittest.mock import patch

try:
    import arviz
except OSError:  # ArviZ 0.23 notes in the user's cache when it last gave its warning
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, XDG_CACHE_HOME=folder):
        import arviz

__all__ = ["arviz"]
