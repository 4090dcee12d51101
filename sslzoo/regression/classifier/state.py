"""How a classifier of any of the three kinds is saved."""

from sslzoo.regression.glm.grades import GRADES, Grades
from sslzoo.regression.glm.outcomes import FURTHER_PARAMETERS
from sslzoo.regression.glm.response import EXPONENTIAL
from sslzoo.regression.multinomial.response import MULTINOMIAL, Multinomial
from sslzoo.regression.multinomial.selection import CLASS_SELECTION
from sslzoo.regression.parts.bases import COLUMNS
from sslzoo.regression.parts.selection import COLUMN_SELECTION
from sslzoo.regression.state import AnyRegression, dependent_state_record
from sslzoo.storage.fields import Either


def _lengths(state: AnyRegression) -> dict[str, int]:
    response, design = state.response, state.design
    classes = response.labels.size if isinstance(response, Grades | Multinomial) else 2
    many = isinstance(response, Multinomial)
    contrasts = classes - 1 if many else 1
    return {
        "class": classes,
        "predictor": classes if many else 1,
        "contrast": contrasts * design.penalized.size,
        "flat contrast": contrasts * (design.has_intercept + design.unpenalized.size),
    }


CLASSIFIER_STATE = dependent_state_record(
    COLUMNS,
    Either(MULTINOMIAL, Either(GRADES, EXPONENTIAL)),
    Either(CLASS_SELECTION, COLUMN_SELECTION),
    FURTHER_PARAMETERS,
    ("contrast", "flat contrast"),
).implying(_lengths)
CLASSIFIER_RESULTS = {
    "coef_": ("predictor", "column"),
    "intercept_": ("predictor",),
    "support_": ("feature",),
    "classes_": ("class",),
}
