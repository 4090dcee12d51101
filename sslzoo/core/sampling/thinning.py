"""How many Gibbs sweeps to make for each draw, judging by the end of the warm-up.

The rule sees the draws alone, and never a clock, so a seed gives one result on any machine.
"""

import math

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import Pilot, Run, Schedule
from sslzoo.core.sampling.posterior import Plan, Posterior, Settings
from sslzoo.report.diagnostics import Check, slowest_time

MOST_SWEEPS = 12
# With fewer effective draws, an R-hat passes 1.01 by chance so often that second tries cost more.
_WANTED_ESS = 600
_USUAL_DRAWS = 4000  # a shorter run is a quick look, and is thinned no more than one of this length
_LEAST_WARMUP = 200  # a shorter one shows the starts more than the mixing


def pilot_of(posterior: Posterior, plan: Plan, settings: Settings) -> Pilot | None:
    """The pilot of a run, if it is to choose its `thin`."""
    warmup, draws, _ = settings.schedule
    if not settings.choose_thin or warmup < _LEAST_WARMUP:
        return None

    def thin_for(pilot: Draws) -> int:
        group = plan.watched(pilot)
        time = slowest_time(group, posterior.relevance(group))
        needed = time * _WANTED_ESS / max(settings.chains * draws, _USUAL_DRAWS)
        return min(math.ceil(needed), MOST_SWEEPS)

    # It holds no more draws than the result will, unless that has very few.
    return Pilot(min(3 * warmup // 5, max(draws, 120)), thin_for)


def second_try(run: Run, check: Check, settings: Settings) -> Schedule | None:
    """How the chains should go on, if the warm-up was too short to show how slowly they mix."""
    draws = settings.schedule.draws
    usual = settings.chains * draws >= _USUAL_DRAWS
    if not (run.chains and usual and run.thin < MOST_SWEEPS and check.is_slow()):
        return None
    return Schedule(0, draws, min(3 * run.thin, MOST_SWEEPS))
