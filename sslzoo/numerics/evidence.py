"""The integral of a Gaussian likelihood for one coefficient against the spike and the slab."""

import math

from scipy.special import gammaln

from sslzoo.numerics.compiled import Floats, Ints, kernel


@kernel
def half_line_mass(a: float, shift: float) -> float:
    """exp(a²/2 − shift) Φ(a), which is exp(−shift) ∫₀^∞ exp(at − t²/2) dt / √(2π)."""
    if a > -12.0:
        return 0.5 * math.erfc(-a * math.sqrt(0.5)) * math.exp(0.5 * a * a - shift)
    # Further out the two factors leave the range of floats, and the Mills series is exact enough.
    x = 1.0 / (a * a)
    series = 1.0
    for odd in (15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0):
        series = 1.0 - odd * x * series
    return series * math.exp(-shift) / (-a * math.sqrt(2.0 * math.pi))


@kernel
def piece_masses(
    z: float, sd: float, theta: float, lambda0: float, lambda1: float
) -> tuple[float, float, float, float, float]:
    """The cumulative masses of the spike's and the slab's two sides, and the log of their unit."""
    shift = 0.5 * (max(abs(z) - lambda1, 0.0) * sd) ** 2
    spike = (1.0 - theta) * lambda0 * sd
    slab = theta * lambda1 * sd
    first = spike * half_line_mass((z - lambda0) * sd, shift)
    second = first + spike * half_line_mass((-z - lambda0) * sd, shift)
    third = second + slab * half_line_mass((z - lambda1) * sd, shift)
    return first, second, third, third + slab * half_line_mass((-z - lambda1) * sd, shift), shift


@kernel
def coordinate_log_evidence(
    z: float, curvature: float, theta: float, lambda0: float, lambda1: float
) -> float:
    """log ∫ exp(zβ − cβ²/2) · prior dβ, but for the constant ½ log(π/2)."""
    _, _, _, total, shift = piece_masses(z, 1.0 / math.sqrt(curvature), theta, lambda0, lambda1)
    return math.log(total) + shift


@kernel
def _side_moments(a: float, mass: float, density: float) -> tuple[float, float]:
    """`mass` times E t and E t² for t ~ N(a, 1) given t > 0; `density` is the integrand at 0."""
    if a < -60.0:  # the exact forms cancel, and the series is good to 1e-8
        x = 1.0 / (a * a)
        first = -mass / a * (1.0 - 2.0 * x + 10.0 * x * x)
        return first, 2.0 * mass * x * (1.0 - 5.0 * x + 37.0 * x * x)
    first = a * mass + density
    return first, mass + a * first


@kernel
def coordinate_moments(
    z: float, curvature: float, theta: float, lambda0: float, lambda1: float
) -> tuple[float, float, float, float, float]:
    """Under exp(zβ − cβ²/2) · prior: E β, E β², P(slab), E λ|β| and divergence from the prior."""
    sd = 1.0 / math.sqrt(curvature)
    shift = 0.5 * (max(abs(z) - lambda1, 0.0) * sd) ** 2
    density = math.exp(-shift) / math.sqrt(2.0 * math.pi)
    total = mean = square = size = slab = 0.0
    for share, rate in ((1.0 - theta, lambda0), (theta, lambda1)):
        slab = 0.0
        weight = share * rate * sd
        for sign in (1.0, -1.0):
            a = (sign * z - rate) * sd
            mass = half_line_mass(a, shift)
            first, second = _side_moments(a, mass, density)
            slab += weight * mass
            mean += sign * weight * first
            square += weight * second
            size += rate * weight * first
        total += slab
    mean = sd * mean / total
    square /= total * curvature
    evidence = math.log(total * math.sqrt(0.5 * math.pi)) + shift
    divergence = z * mean - 0.5 * curvature * square - evidence
    return mean, square, slab / total, sd * size / total, divergence


def log_group_constant(sizes: Ints) -> Floats:
    """log C_m."""
    return -sizes * math.log(2) - 0.5 * (sizes - 1) * math.log(math.pi) - gammaln(0.5 * (sizes + 1))
