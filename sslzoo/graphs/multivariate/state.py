"""What a regression with several responses keeps."""

from dataclasses import dataclass

from sslzoo.core.prior.formulas import Prior
from sslzoo.graphs.multivariate.scaling import ScaledResponses
from sslzoo.graphs.state import NETWORK, Network
from sslzoo.incomplete.columns.table import INCOMPLETE_TABLE, IncompleteTable
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.inputs.schema import SCHEMA, Schema
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.parts.selection import PRIOR
from sslzoo.regression.state import Coefficients
from sslzoo.storage.fields import FLAG, NUMBER, Added, Array, ByRow, Indices, Maybe, RecordOf


def to_user(design: Design, scaled: ScaledResponses, beta: Floats, flat: Floats) -> Coefficients:
    """B and the intercepts for the original X and Y. Leading axes are kept."""
    coef, intercept = design.to_user(beta, flat)
    coef *= scaled.scale[:, None]
    return Coefficients(coef, scaled.center + scaled.scale * intercept)


@dataclass(frozen=True, eq=False)
class MultivariateState:
    """What a fit keeps, on the standardised scale. The network's nodes are the responses."""

    schema: Schema
    design: Design
    kept: Ints  # where the rows of positive weight stood in X
    scaled: ScaledResponses
    vector: bool  # whether Y was given as one
    prior: Prior
    network: Network
    betas: Floats  # B at each rung
    # The rest of the top rung, from which sampling starts.
    lambda0: float
    flat: Floats
    theta: Floats
    gaps: IncompleteTable | None = None  # if missing cells in X are modelled


_SCALED = RecordOf(
    "responses",
    ScaledResponses,
    y=ByRow(Array("node", "row")),
    center=Array("node"),
    scale=Array("node"),
    noise=Array("node"),
    slabs=Array("node"),
)


def _lengths(state: MultivariateState) -> dict[str, int]:
    return {"column": state.schema.width, "unit": state.betas[-1].shape[1], "theta": 1, "class": 1}


MULTIVARIATE_STATE = RecordOf(
    "multivariate",
    MultivariateState,
    schema=SCHEMA,
    design=DESIGN,
    kept=ByRow(Indices("row")),
    scaled=_SCALED,
    vector=FLAG,
    prior=PRIOR,
    network=NETWORK,
    betas=Array("rung", "node", "beta"),
    lambda0=NUMBER,
    flat=Array("node", "flat"),
    theta=Array("theta"),
    gaps=Added(Maybe(INCOMPLETE_TABLE), None),
).implying(_lengths)
