"""Reading format 1, which named the library's classes and private fields. This file is frozen.

It turns such a file into the record that format 2 first had, and builds no class of ours. It reads
both variants: files from before release 0.1 hold ``_labels`` and ``_width`` and lack
``Serial.repeated``, and those of the release are the reverse.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from sslzoo.storage.values import Builders, Record, decode, splitter, splitter_arguments

# The private fields of the fits. Any other private attribute was the user's own.
_PRIVATE = (
    "_basis_names _cells _center _centre _chosen_graph _classes _coef _covariates _data _design "
    "_edge_prior _favoured _fdr _first_new _first_theta _flats _gaps _graph _has_offset _knots "
    "_labels _loadings _mode _mode_sizes _node_scale _outcome _present _prior _problem _requests "
    "_responses _row_names _rows _rungs _scale _scaled _schema _shift _sklearn_output_config "
    "_starts _subjects _term _term_support _terms _training _treatment _unit _varies _vector "
    "_weighted _width"
)
_OPTIONS = "max_iter n_jobs random_state tol"  # of every estimator
_CLASS = "class name"  # which no field can have


class _Old(SimpleNamespace):
    """An object of format 1, with its fields as attributes."""

    @property
    def class_name(self) -> str:
        return vars(self)[_CLASS]

    def get(self, name: str, default: object = None) -> Any:
        return vars(self).get(name, default)


def _withheld(value: object) -> bool:
    return isinstance(value, _Old) and value.class_name == "Withheld"


def _tagged(node: Any) -> object:
    """The JSON with each object's fields under the tag of a dictionary."""
    if isinstance(node, list):
        return [_tagged(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "object" in node:
        name, fields = node["object"]
        return {"object": [name, {"dict": [[key, _tagged(x)] for key, x in fields.items()]}]}
    return {tag: _tagged(content) for tag, content in node.items()}


def _copy(kind: str, old: _Old, same: str = "", numbers: str = "", /, **others: object) -> Record:
    """A record with some fields of an old object as they are, and some as plain floats."""
    floats = {name: vars(old)[name] for name in numbers.split()}
    floats = {name: x if x is None else float(x) for name, x in floats.items()}
    return Record(kind=kind, **{name: vars(old)[name] for name in same.split()}, **floats, **others)


def _schema(fit: _Old) -> Record:
    schema = fit._schema
    sizes = {"n_columns": int(schema.p), "cells": max(int(fit._cells), 1)}
    return _copy("schema", schema, "labels levels dummies", **sizes)


def _design(design: _Old, rows: Record) -> Record:
    columns = design.columns
    if isinstance(columns, _Old) and not _withheld(columns):
        columns = _copy("sparse columns", columns, "starts rows values offsets basis")
    rows.update(columns=columns, flat=design.flat, weights=design.weights)
    n_flat = design.flat.length if _withheld(design.flat) else len(design.flat)
    same = "penalized unpenalized center scale rotation"
    return _copy("design", design, same, has_intercept=n_flat > design.unpenalized.size)


def _flat_at(terms: _Old, beta: np.ndarray) -> np.ndarray:
    return terms.at_zero - np.einsum("...j,jk->...k", beta, terms.slopes)


def _prior(prior: _Old) -> Record:
    return _copy("prior", prior, "groups b learn_theta", "lambda1 a")


def _response(fit: _Old, rows: Record) -> Record:
    old = fit._outcome
    if not _withheld(old.response):
        rows.update({"stratum" if key == "strata" else key: x for key, x in old.response.items()})
    shared = {"design": _design(old.design, rows), "observed": Record(kind="observed")}
    if old.class_name == "Survival":
        efron = fit.ties == "efron" if _withheld(old.sets) else bool(old.sets.efron)
        strata = fit.get("strata_")
        return Record(kind="survival", dispersion=1.0, efron=efron, strata=strata, **shared)
    if old.class_name == "Exponential":
        dispersion = old.get("dispersion", 1.0)
        return _copy("exponential family", old, "family", dispersion=dispersion, **shared)
    rows["scaled_y"] = old.y
    record = _copy("gaussian", old, "", "shift unit spread sigma", **shared)
    if old.class_name == "Serial":
        record.update(kind="serial gaussian", span=old.span, repeated=old.get("repeated", True))
        record.update(subjects=list(fit._subjects), first_new=fit._first_new)
    return record


def _rung(rung: _Old, outcome: _Old) -> Record:
    share, reach = rung.get("serial") or (0.0, 0.0)
    record = _copy("mode", rung, "beta theta", "lambda0 lambda1")
    record.update(correlation=float(share), correlation_range=float(reach))
    record["noise_held"] = bool(rung.get("sigma_held"))
    if rung.class_name == "LinearRung":
        record.update(flat=_flat_at(outcome.flat, rung.beta), noise=float(rung.sigma))
    else:
        gaussian = outcome.class_name in ("GroupedGaussian", "Serial")
        noise = math.sqrt(rung.dispersion) if gaussian else float(rung.dispersion)
        record.update(flat=rung.flat, noise=noise)
    return record


def _splines(terms: _Old) -> Record:
    def margin(old: _Old) -> Record:
        return _copy("spline", old, "knots categorical")

    return _copy(
        "terms",
        terms,
        "center term",
        margins=[margin(old) for old in terms.margins],
        small={j: margin(old) for j, old in terms.small.items()},
        pairs=[_copy("pair", pair, "first second overlap") for pair in terms.pairs],
    )


def _basis(fit: _Old, rows: Record) -> Record:
    basis = Record(kind="columns", schema=_schema(fit))
    if fit.class_name == "SSLGroup":
        basis.update(kind="grouped columns", codes=fit._term, labels=fit.groups_)
    elif fit.class_name == "SSLAdditive":
        basis.update(kind="additive", size=fit.n_basis_, splines=_splines(fit._terms))
    elif fit.class_name == "SSLVaryingCoefficient":
        basis.update(kind="curves", size=fit.n_basis_, knots=fit._knots)
        basis.update(center=fit._center, varies=fit._varies)
    elif fit.class_name == "SSLCausal":
        basis.update(kind="treatment and columns", heterogeneous=fit._varies, center=fit._centre)
        basis["treatment"] = _copy("treatment", fit._treatment, "levels contrast")
        basis["favoured"] = fit._favoured[: fit._centre.size - 1]
        basis["binary"] = fit._outcome.class_name == "Exponential"
    rows["training"] = fit.get("_training")
    return basis


def _selection(fit: _Old) -> tuple[Record, np.ndarray]:
    """The selection, and the terms that the fit selected."""
    design = fit._outcome.design
    record = Record(kind="single columns", prior=_prior(fit._prior), theta=fit._first_theta)
    record["theta_labels"] = fit.get("theta_groups_")
    if fit._prior.class_name == "GroupPrior":
        always = np.isin(np.arange(fit._term_support.size), fit._term[design.unpenalized])
        record.update(kind="groups", units=fit._present, always=always, starts=fit._starts)
        return record, fit._term_support
    always = np.isin(np.arange(design.scale.size), design.unpenalized)
    record.update(units=design.penalized, always=always)
    if fit.class_name != "SSLCausal":
        return record, np.array(fit.support_, dtype=bool)
    record.update(kind="favoured columns", powers=fit._weighted.powers)
    selected = always.copy()
    selected[design.penalized] = fit._rungs[-1].beta != 0
    return record, selected


def _regression(fit: _Old, rows: Record) -> Record:
    rows["kept"] = fit._rows
    selection, selected = _selection(fit)
    return Record(
        kind="regression",
        basis=_basis(fit, rows),
        response=_response(fit, rows),
        selection=selection,
        rungs=[_rung(rung, fit._outcome) for rung in fit._rungs],
        has_offset=fit.get("_has_offset", False),
        selected=selected,
        term_sizes=fit.get("_mode_sizes", np.zeros(0)),
    )


def _network(fit: _Old, names: list[object], node: str, prefix: str) -> Record:
    def mode(rung: _Old) -> Record:
        return _copy("graph", rung, "theta", "lambda0", precision=rung.omega)

    numbers = "lambda1 diagonal a b bound coupling"
    return Record(
        kind="network",
        prior=_copy("edge prior", fit._edge_prior, "learn_theta n_classes fused", numbers),
        top=mode(fit._graph),
        chosen=mode(fit._chosen_graph),
        scale=fit._node_scale,
        names=names,
        classes=fit.get("_classes"),
        node=node,
        prefix=prefix,
    )


def _graphs(fit: _Old, rows: Record) -> Record:
    rows.update(rows=fit._data.rows, codes=fit._data.codes)
    names = fit._schema.labels or [f"x{j}" for j in range(fit._schema.p)]
    data = _copy("rows by class", fit._data, "center scale centred")
    network = _network(fit, names, "feature", "")
    return Record(kind="graphs", schema=_schema(fit), data=data, network=network)


def _multivariate(fit: _Old, rows: Record) -> Record:
    rows.update(kept=fit._rows, y=fit._scaled.y)
    top = fit._rungs[-1]
    return Record(
        kind="multivariate",
        schema=_schema(fit),
        design=_design(fit._design, rows),
        scaled=_copy("responses", fit._scaled, "center scale noise slabs"),
        vector=bool(fit._vector),
        prior=_prior(fit._prior),
        network=_network(fit, fit._responses, "response", "edge_"),
        betas=np.array([rung.beta for rung in fit._rungs]),
        lambda0=float(top.lambda0),
        flat=np.array([_flat_at(*pair) for pair in zip(fit._flats, top.beta, strict=True)]),
        theta=top.theta,
    )


def _latent(kind: str, fit: _Old, rows: Record) -> Record:
    rows["rows"] = fit._data.problem.rows
    problem = _copy("table", fit._data.problem, "noise_scale fit_intercept")
    data = _copy("scaled table", fit._data, "center scale", problem=problem)
    return Record(kind=kind, schema=_schema(fit), data=data, loadings=fit._loadings)


def _factor(fit: _Old, rows: Record) -> Record:
    prior = _copy("factor prior", fit._prior, "", "lambda0 lambda1 theta alpha")
    state = _latent("factors", fit, rows)
    return Record(state, noise=fit._mode.noise, theta=fit._mode.theta, prior=prior)


def _bicluster(fit: _Old, rows: Record) -> Record:
    same = "scores loadings phi theta amplitude intercept noise"
    return Record(
        _latent("biclusters", fit, rows),
        scores=fit.scores_.T,
        row_labels=fit._row_names,
        mode=_copy("approximation", fit._mode, same, "lambda0 lambda1"),
        prior=_copy("bicluster prior", fit._prior, "", "lambda0 lambda1 a b"),
    )


def _slope(fit: _Old, rows: Record) -> Record:
    problem = fit._problem
    rows.update(X=problem.get("X", problem), y=problem.get("y", problem))
    centred = bool(problem.get("fit_intercept", fit.fit_intercept))
    return Record(
        kind="slope",
        schema=_schema(fit),
        scale=_copy("scale", fit._scale, "kept center scale"),
        shift=fit._shift,
        unit=fit._unit,
        problem=Record(kind="incomplete table", fit_intercept=centred),
        covariates=fit._covariates and _copy("normal", fit._covariates, "mean precision"),
        fdr=fit._fdr,
        prior=_copy("sorted prior", fit._prior, "rates", "a b theta ratio sigma"),
        mode=_copy("estimate", fit._mode, "beta gamma", "intercept sigma theta ratio"),
    )


# By class: the kind of its record, what makes its state, and its further options.
_KINDS: dict[str, tuple[str, Callable[[_Old, Record], Record], str]] = {
    "SSLRegressor": (
        "linear",
        _regression,
        "a b cv fit_intercept lambda0 lambda1 scale_y sigma solver standardize theta theta_groups "
        "tune unpenalized",
    ),
    "SSLClassifier": (
        "classifier",
        _regression,
        "a b class_weight cv fit_intercept lambda0 lambda1 standardize theta theta_groups tune "
        "unpenalized",
    ),
    "SSLGeneralizedLinear": (
        "glm",
        _regression,
        "a b cv dispersion family fit_intercept lambda0 lambda1 scale_y standardize theta "
        "theta_groups tune unpenalized",
    ),
    "SSLCox": (
        "cox",
        _regression,
        "a b cv lambda0 lambda1 standardize theta theta_groups ties tune unpenalized",
    ),
    "SSLGroup": (
        "group",
        _regression,
        "a b cv dispersion family fit_intercept groups lambda0 lambda1 scale_y standardize theta "
        "tune unpenalized",
    ),
    "SSLAdditive": (
        "additive",
        _regression,
        "a b categorical cv dispersion family fit_intercept interactions lambda0 lambda1 n_basis "
        "scale_y standardize theta tune unpenalized",
    ),
    "SSLVaryingCoefficient": (
        "varying",
        _regression,
        "a b cv lambda0 lambda1 n_basis scale_y sigma standardize theta tune unpenalized",
    ),
    "SSLCausal": (
        "causal",
        _regression,
        "a b confounders contrast family fit_intercept heterogeneous lambda0 lambda1 scale_y "
        "sigma standardize theta unpenalized weight",
    ),
    "SSLGraphical": (
        "graphical",
        _graphs,
        "a b cv diagonal_rate fit_intercept lambda0 lambda1 max_norm standardize theta tune",
    ),
    "SSLJointGraphical": (
        "joint graphical",
        _graphs,
        "a b coupling cv diagonal_rate fit_intercept lambda0 lambda1 penalty standardize theta "
        "tune",
    ),
    "SSLMultivariate": (
        "multivariate",
        _multivariate,
        "a b cv diagonal_rate edge_lambda0 edge_lambda1 edge_theta fit_intercept ladder lambda0 "
        "lambda1 scale_y standardize theta tune unpenalized",
    ),
    "SSLFactor": (
        "factor",
        _factor,
        "alpha fit_intercept lambda0 lambda1 max_components solver standardize theta",
    ),
    "SSLBiclustering": (
        "bicluster",
        _bicluster,
        "a b fit_intercept lambda0 lambda1 max_components n_init standardize",
    ),
    "SSLSlope": ("slope", _slope, "a b fdr fit_intercept ratio sigma solver theta"),
}


def _record(fit: _Old) -> Record:
    kind, state_of, further = _KINDS[fit.class_name]
    options = f"{_OPTIONS} {further}".split()
    rows = Record(kind="rows", propensity_=fit.get("propensity_"))
    state = state_of(fit, rows) if fit.get("converged_") is not None else None
    elsewhere = {*options, *_PRIVATE.split(), _CLASS, "propensity_"}
    return Record(
        kind=kind,
        version=1,
        options={name: vars(fit)[name] for name in options},
        results={name: x for name, x in vars(fit).items() if name not in elsewhere},
        state=state,
        rows=None if any(map(_withheld, rows.values())) else rows,
        requests=fit.get("_requests", {}),
        output=fit.get("_sklearn_output_config", {}),
    )


def read(node: object, builders: Builders) -> Any:
    """The fit in the JSON under ``fit``. The builder of that name makes one from its record."""

    def build(parts: list[Any]) -> object:
        name, fields = parts
        if name.endswith(("Fold", "Split", "Out")):
            return splitter(name, splitter_arguments(name, fields))
        old = _Old(**fields, **{_CLASS: name})
        return builders["fit"](_record(old)) if name in _KINDS else old

    return decode(_tagged(node), {**builders, "object": build, "class": str})
