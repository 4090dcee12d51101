"""Plant small faults in the samplers, and show that an exact test fails on each.

    python tests/exact/faults.py [name ...]

Each fault goes into a temporary copy of the package. Numba checks a cached function against its
own file only, so each copy compiles from nothing, and a fault takes a minute or two. Only a test
that ends in `WrongPosterior` is a catch; an error or a crash is not. The exit status is 1 unless
every fault is caught. A catch means nothing unless ``pytest -m exact`` passes without the fault.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]


class Fault(NamedTuple):
    file: str  # within sslzoo/
    snippet: str
    replacement: str
    test: str  # within tests/exact/


JOINT = "test_own_model.py::test_an_iteration_keeps_the_joint_distribution"

FAULTS = {
    # A constant that is 10% off in one conditional.
    "sigma": Fault(
        "core/sampling/variates.py",
        "rss + xi)",
        "rss + 1.1 * xi)",
        "test_linear.py::test_six_rows_where_the_priors_matter",
    ),
    "theta": Fault(
        "core/sampling/variates.py",
        "rng.beta(prior.a",
        "rng.beta(1.1 * prior.a",
        "test_linear.py::test_a_theta_for_each_group",
    ),
    "laplace_variance": Fault(
        "core/sampling/variates.py",
        "0.5 * (rng.standard_normal()",
        "0.55 * (rng.standard_normal()",
        "test_linear.py::test_a_slab_that_outweighs_the_data",
    ),
    "slab_variance": Fault(
        "regression/sampler/signal_split.py",
        "2.0 * rng.standard_exponential()",
        "2.2 * rng.standard_exponential()",
        "test_linear.py::test_signals_that_are_often_born",
    ),
    "gap_hint": Fault(
        "incomplete/columns/walk.py",
        "centre = pull * variance * left",
        "centre = 1.1 * pull * variance * left",
        "test_incomplete.py::test_a_linear_model_with_copies_of_some_rows",
    ),
    "gap_level": Fault(
        "incomplete/columns/prior.py",
        "math.sqrt(2.0)) <= chance",
        "math.sqrt(2.0)) <= chance**2",
        "test_incomplete.py::test_two_classes_with_gaps_in_a_skewed_column_and_a_category",
    ),
    "gap_hazard": Fault(
        "regression/likelihoods/cox.py",
        "rng.standard_gamma(shapes) / shapes",
        "1.3 * rng.standard_gamma(shapes) / shapes",
        "test_incomplete.py::test_survival_times_that_tie",
    ),
    "hidden_gap": Fault(
        "incomplete/cells/draws.py",
        "mean + sds[j] *",
        "mean + 1.1 * sds[j] *",
        "test_incomplete.py::test_a_graph_with_gaps",
    ),
    "anchor": Fault(
        "incomplete/cells/draws.py",
        "lever / (ANCHOR",
        "lever / (1.25 * ANCHOR",
        "test_incomplete.py::test_the_latent_cells_of_answers",
    ),
    "stretch": Fault(
        "regression/sampler/stretch.py",
        "count * math.log(new)",
        "(count - 1) * math.log(new)",
        "test_responses.py::test_grades_that_are_nearly_separated",
    ),
    "degrees_of_freedom": Fault(
        "regression/likelihoods/parameters.py",
        "- student.DF_SCALE / value",
        "- 1.1 * student.DF_SCALE / value",
        "test_responses.py::test_student",
    ),
    "class_columns": Fault(
        "numerics/class_columns.py",
        "first + a, -beta[first + a]",
        "first + a, -1.1 * beta[first + a]",
        "test_responses.py::test_three_classes",
    ),
    "dispersion": Fault(
        "regression/sampler/chain.py",
        "> -rng.standard_exponential()",
        "> -1.1 * rng.standard_exponential()",
        "test_glm.py::test_gamma",
    ),
    "group_spike": Fault(
        "regression/group/gibbs.py",
        "math.sqrt(m) * prior.lambda0",
        "1.1 * math.sqrt(m) * prior.lambda0",
        "test_group.py::test_unequal_groups_with_a_gaussian_response",
    ),
    "graph_diagonal": Fault(
        "graphs/sampler/steps.py",
        "dof[g] + 1.0",
        "dof[g] + 1.1",
        "test_graphical.py::test_eight_rows_where_the_wishart_is_far_from_normal",
    ),
    "slope_ratio": Fault(
        "slope/scales.py",
        "1.0 + (parts",
        "1.1 + (parts",
        "test_slope.py::test_complete_columns",
    ),
    "causal_theta": Fault(
        "regression/causal/prior.py",
        "slab[g] * log_weight",
        "1.1 * slab[g] * log_weight",
        "test_causal.py::test_a_theta_that_rests_on_the_indicators",
    ),
    "serial_correlation": Fault(
        "regression/varying/serial.py",
        "2.0 * math.log1p(",
        "2.2 * math.log1p(",
        "test_varying.py::test_straight_curves_with_correlated_visits",
    ),
    "slab_rate": Fault(
        "core/prior/slab.py",
        "shape = count + 1.0",
        "shape = count + 1.1",
        "test_linear.py::test_a_learned_slab",
    ),
    # A proposal ratio that is dropped or wrong in one move.
    "pair_birth": Fault(
        "regression/sampler/collapsed_moves.py",
        " - math.log(_whole_pairs(after, pairs).sum())",
        " - 0.5",
        "test_linear.py::test_pairs_that_are_often_born",
    ),
    "collapsed_birth": Fault(
        "regression/sampler/collapsed_moves.py",
        " - math.log(k + 1)",
        "",
        "test_linear.py::test_correlated_columns",
    ),
    "surrogate_move": Fault(
        "regression/sampler/corrected_moves.py",
        "start), evidence",
        "start), 0.0",
        "test_glm.py::test_binomial_with_trials",
    ),
    "reverse_coordinate": Fault(
        "regression/sampler/gibbs.py",
        "there, new[j])",
        "at, beta[j])",
        "test_glm.py::test_a_spike_so_wide_that_the_coordinate_step_does_the_work",
    ),
    "student_proposal": Fault(
        "regression/sampler/laplace_proposal.py",
        "(dof + k) * math.log1p",
        "dof * math.log1p",
        "test_glm.py::test_a_likelihood_that_is_far_from_quadratic",
    ),
    "group_swap": Fault(
        "regression/group/jumps.py",
        "chance[left] / chance[entered]",
        "1.0",
        "test_group.py::test_unequal_groups_with_a_gaussian_response",
    ),
    "form_exchange": Fault(
        "regression/group/prior.py",
        "return peak -",
        "return 0.9 * peak -",
        "test_form_exchange.py::test_it_keeps_the_joint_distribution_of_the_prior_and_the_data",
    ),
    "edge_proposal": Fault(
        "graphs/sampler/steps.py",
        "step * (z[g]",
        "0.0 * (z[g]",
        "test_graphical.py::test_eight_rows_where_the_wishart_is_far_from_normal",
    ),
    # The steps that spare a sweep its close look at every unit.
    "envelope": Fault(
        "core/sampling/variates.py",
        "dropped = 0.5 * t * t",
        "dropped = 0.0 * t * t",
        "test_linear.py::test_a_wide_spike_that_overlaps_the_slab",
    ),
    "odds_in_view": Fault(
        "regression/sampler/scanned_columns.py",
        "/ chance",
        "/ chance**0.8",
        "test_linear.py::test_a_theta_for_each_group",
    ),
    "weight_given_look": Fault(
        "core/sampling/scan_weights.py",
        "theta) * chance)",
        "theta) * chance**0.6)",
        "test_group.py::test_unequal_groups_with_a_gaussian_response",
    ),
    "groups_in_view": Fault(
        "regression/group/jumps.py",
        "/ chance\n",
        "/ chance**0.5\n",
        "test_group.py::test_unequal_groups_with_a_gaussian_response",
    ),
    "resting_spikes": Fault(
        "regression/sampler/spike_refresh.py",
        "> -rng.standard_exponential()",
        "> -1.5 * rng.standard_exponential()",
        "test_glm.py::test_a_spike_so_wide_that_the_coordinate_step_does_the_work",
    ),
    "slope_gaps": Fault(
        "slope/scales.py",
        "+= dot(first[r], first[r])",
        "+= 0.8 * dot(first[r], first[r])",
        "test_slope.py::test_missing_cells",
    ),
    "slope_gap_rows": Fault(
        "slope/gibbs.py",
        "+ math.log(variance * before[r])",
        "+ 0.7 * math.log(variance * before[r])",
        "test_slope.py::test_missing_cells",
    ),
    # Each move of SpikeSlabHMC.
    "hmc_indicators": Fault(
        "core/jax_models/hmc/sampler.py",
        "(in_slab - in_spike)",
        "(in_slab - in_spike + 0.1)",
        JOINT,
    ),
    "hmc_mixing": Fault(
        "core/jax_models/hmc/trajectory.py", "size + 0.5 * square", "size + 0.6 * square", JOINT
    ),
    "hmc_energy": Fault(
        "core/jax_models/hmc/trajectory.py", "return 0.5 * inverse", "return 0.55 * inverse", JOINT
    ),
    "hmc_flip_choice": Fault(
        "core/jax_models/hmc/jumps.py",
        "returns[unit] / returns.sum()",
        "returns[unit] / urges.sum()",
        JOINT,
    ),
    "hmc_flip_value": Fault(
        "core/jax_models/hmc/jumps.py",
        "there.value(noise[0]))\n        back",
        "there.value(1.1 * noise[0]))\n        back",
        JOINT,
    ),
    "hmc_swap_choice": Fault(
        "core/jax_models/hmc/jumps.py", "chances(entrant)[leaver] - forward[entrant]", "0.0", JOINT
    ),
    "hmc_swap_value": Fault(
        "core/jax_models/hmc/jumps.py", "sign * distance,", "1.1 * sign * distance,", JOINT
    ),
    "stacked_blocks": Fault(
        "regression/blocks/block.py",
        "regression if block is self.own else",
        "regression if block else",
        "test_blocks.py::test_two_stacked_noise_levels",
    ),
    "effects_rows": Fault(
        "regression/dependence/gibbs.py",
        "rows.quadratic * self.totals.size",
        "0.8 * rows.quadratic * self.totals.size",
        "test_dependence.py::test_intercepts_beside_a_column_that_varies_only_by_cluster",
    ),
    "within_cells": Fault(
        "regression/dependence/turned.py",
        "max(within + ",
        "max(1.1 * within + ",
        "test_dependence.py::test_intercepts_beside_a_column_that_varies_only_by_cluster",
    ),
    "spread": Fault(
        "regression/dependence/steps.py",
        "-2.0 * work.state.shapes[j]",
        "-1.6 * work.state.shapes[j]",
        "test_dependence.py::test_correlated_slopes_within_a_coarser_factor",
    ),
    "trajectory": Fault(
        "regression/dependence/steps.py",
        "momentum = standard_normals(",
        "momentum = 1.3 * standard_normals(",
        "test_dependence.py::test_frailties_within_strata",
    ),
    "trade": Fault(
        "regression/dependence/exchanges.py",
        "rng.standard_normal(total.size) / np.sqrt(total)",
        "rng.standard_normal(total.size) / np.sqrt(1.3 * total)",
        "test_dependence.py::test_correlated_slopes_within_a_coarser_factor",
    ),
    "autoregression": Fault(
        "regression/dependence/gibbs.py",
        "counts @ np.log(table[:, 0])",
        "0.8 * counts @ np.log(table[:, 0])",
        "test_dependence.py::test_second_order_errors_in_a_panel_of_crossed_factors",
    ),
    "hmc_frame": Fault(
        "core/jax_models/hmc/frame.py", "add(frame.shear @ x", "add(0.9 * frame.shear @ x", JOINT
    ),
}


def faulty_source(fault):
    source = (ROOT / "sslzoo" / fault.file).read_text("utf-8")
    if (count := source.count(fault.snippet)) != 1:
        raise ValueError(f"{fault.snippet!r} occurs {count} times in sslzoo/{fault.file}.")
    return source.replace(fault.snippet, fault.replacement)


def run_with(fault):
    """Run the fault's test against a copy of the package that has the fault."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        caches = shutil.ignore_patterns("__pycache__")
        for part in ("sslzoo", "tests"):
            shutil.copytree(ROOT / part, copy / part, ignore=caches)
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy / "sslzoo" / fault.file).write_text(faulty_source(fault), "utf-8")
        environment = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": str(copy / "numba")}
        command = [sys.executable, "-m", "pytest", "-m", "exact", "-rP", "--color=no"]
        command.append(f"tests/exact/{fault.test}")
        return subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)


def verdict(status, output):
    """Whether pytest's exit status and output say "caught", "missed" or "error"."""
    if status == 0:
        return "missed"
    if status == 1 and re.search(r"^E +[\w.]*WrongPosterior: ", output, re.MULTILINE):
        return "caught"
    return "error"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(FAULTS)}")
    names = parser.parse_args().names or list(FAULTS)
    if unknown := [name for name in names if name not in FAULTS]:
        parser.error(f"no such fault: {', '.join(unknown)}")

    caught = 0
    for name in names:
        run = run_with(FAULTS[name])
        outcome = verdict(run.returncode, run.stdout)
        figure = re.search(r"largest \|z\| = \d.*", run.stdout)
        if outcome == "error" or figure is None:
            print(f"{outcome:6} {name}:\n{run.stdout}{run.stderr}", flush=True)
        else:
            print(f"{outcome:6} {name}: {figure[0]}", flush=True)
        caught += outcome == "caught"
    print(f"{caught} of {len(names)} caught")
    return 0 if caught == len(names) else 1


if __name__ == "__main__":
    sys.exit(main())
