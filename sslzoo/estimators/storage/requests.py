"""scikit-learn's metadata requests, which are saved as the calls that would make them again."""

import copy
from typing import Any

from sklearn import config_context


def with_plain_requests(fit: Any) -> Any:
    """The fit, or a copy that holds its requests as dictionaries."""
    if "_metadata_request" not in vars(fit):
        return fit
    routing = fit.get_metadata_routing()
    plain = copy.copy(fit)
    setters = [name for name in dir(fit) if name.startswith("set_") and name.endswith("_request")]
    methods = [name.removeprefix("set_").removesuffix("_request") for name in setters]
    del plain._metadata_request
    plain._requests = {method: dict(getattr(routing, method).requests) for method in methods}
    return plain


def restore_requests(fit: Any) -> Any:
    """Undo `with_plain_requests`, in place."""
    with config_context(enable_metadata_routing=True):
        for method, requests in vars(fit).pop("_requests", {}).items():
            if made := {name: alias for name, alias in requests.items() if alias is not None}:
                getattr(fit, f"set_{method}_request")(**made)
    return fit
