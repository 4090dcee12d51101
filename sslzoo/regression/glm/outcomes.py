"""The option `family`: how each one reads y, and the response that it makes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sslzoo import options
from sslzoo.hints import VectorLike
from sslzoo.inputs.classes import read_grades
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import read_offset, read_trials
from sslzoo.inputs.schema import Training
from sslzoo.inputs.tables import Table, read_vector, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.glm.grades import GRADES, Grades
from sslzoo.regression.glm.quantile import QUANTILE, Calibration, Quantile
from sslzoo.regression.glm.response import EXPONENTIAL, Exponential, Overdispersion
from sslzoo.regression.glm.student import STUDENT, Student
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.likelihoods.family import Family, LinkedFamily
from sslzoo.regression.likelihoods.ordinal import OrdinalFamily
from sslzoo.regression.likelihoods.quantile import QuantileFamily
from sslzoo.regression.linear.response import GAUSSIAN, Gaussian
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.rows import Observed
from sslzoo.storage.fields import Array, Either

FAMILY_RESPONSE = Either(GAUSSIAN, Either(STUDENT, Either(QUANTILE, Either(GRADES, EXPONENTIAL))))
FURTHER_PARAMETERS = {"df": Array(), "gaps": Array("gap")}  # which a mode may hold


class FamilyOptions(NamedTuple):
    """The options that settle the likelihood, as given."""

    family: str
    dispersion: float | str | None
    scale_y: bool
    quantile: float = 0.5


class Outcome(NamedTuple):
    """The training response, and what a fit needs to know of it."""

    observed: Observed
    response: Callable[[Design, Observed], Response]
    balanced: Floats | None = None  # labels, of which each fold should have its share
    block: Block | None = None  # which takes turns with the whole fit, and `response` reads


def read_family_trials(trials: VectorLike | None, family: Family, table: Table) -> Floats:
    """The argument `trials`, which only the binomial family takes."""
    if trials is not None and not family.has_trials:
        raise ValueError(f'trials is for family="binomial", not "{family.name}".')
    return read_trials(trials, table)


def read_observed(
    table: Table,
    y: VectorLike,
    offset: VectorLike | None,
    trials: VectorLike | None,
    family: Family,
) -> Observed:
    """A response of numbers, for `fit` and `score`."""
    counts = read_family_trials(trials, family, table)
    values = read_vector(require_y(y), "y", table)
    if isinstance(family, LinkedFamily):
        values = family.checked(values, counts)
    return Observed(read_offset(offset, table, False), values, counts)


def refuse_unused(given: FamilyOptions, family: Family) -> None:
    """Refuse an option that this family would ignore."""
    if not isinstance(family, QuantileFamily) and given.quantile != 0.5:
        raise ValueError(f'quantile is for family="quantile", not "{family.name}".')
    if given.dispersion is not None and not (
        family.has_dispersion or isinstance(family, LinkedFamily)
    ):
        raise ValueError(f'family="{family.name}" has no dispersion, so leave that option out.')


def _overdispersed(block: Overdispersion, design: Design, observed: Observed) -> Exponential:
    return Exponential.of(design, observed, block.family.name, block.dispersion)


def outcome_of(given: FamilyOptions, observed: Observed) -> Outcome:
    """For a response of numbers."""
    family, estimate, known = family_named(given.family), isinstance(given.dispersion, str), None
    if estimate:
        options.choice(given.dispersion, "dispersion", ["estimate"])
    elif given.dispersion is not None:
        known = options.positive(given.dispersion, "dispersion")
    if isinstance(family, LinkedFamily):
        if estimate and not family.has_dispersion:
            counts = Overdispersion(family)
            return Outcome(observed, partial(_overdispersed, counts), block=counts)
        return Outcome(observed, partial(Exponential.of, family=family.name, dispersion=known))
    scale_y, sigma = given.scale_y, known and known**0.5
    if isinstance(family, QuantileFamily):
        power = Calibration(options.positive(given.quantile, "quantile", below=1))
        response = partial(Quantile.of, scale_y=scale_y, sigma=sigma, calibration=power)
        return Outcome(observed, response, block=None if sigma else power)
    make = Gaussian.of if family.quadratic else Student.of
    return Outcome(observed, partial(make, scale_y=scale_y, sigma=sigma))


def read_outcome(
    given: FamilyOptions,
    training: Training,
    y: VectorLike,
    offset: VectorLike | None,
    trials: VectorLike | None,
) -> Outcome:
    """From the options and the arguments of `fit`."""
    family, table = family_named(given.family), training.table
    refuse_unused(given, family)
    if not isinstance(family, OrdinalFamily):
        return outcome_of(given, read_observed(table, y, offset, trials, family))
    codes, labels = read_grades(y, table, training.weights)
    counts = read_family_trials(trials, family, table)
    observed = Observed(read_offset(offset, table, False), 1.0 * codes, counts)
    return Outcome(observed, partial(Grades.of, labels=labels), observed.y)
