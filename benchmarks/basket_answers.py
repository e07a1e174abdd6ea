"""Independent answers for a sweep of baskets. They share no code with `tape` or `credit`.

A case has flat hazards, a flat rate, and quarterly premiums with accrual. Each answer is a pair of
arrays, the means and their errors, for the legs and for the Greeks of a few chosen names.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

PERIOD = 0.25


@dataclass(frozen=True)
class Case:
    kind: str
    nth: int
    maturity: float
    spread: float
    rate: float
    hazard: np.ndarray
    recovery: np.ndarray
    matrix: np.ndarray
    freedom: float | None
    chosen: np.ndarray  # the names whose Greeks are checked, with all their pairs
    sectors: tuple | None = None  # each name's sector, and its market and sector loadings

    @property
    def pairs(self):
        return list(itertools.combinations(self.chosen, 2))

    def thresholds(self, hazard, t):
        """Times × names: the thresholds, and their slopes in the cumulative hazards."""
        law = stats.norm if self.freedom is None else stats.t(self.freedom)
        cumulative = np.multiply.outer(t, hazard)
        level = law.ppf(-np.expm1(-cumulative).clip(max=-1e-300, min=1e-15 - 1))
        return level, np.exp(-cumulative) / law.pdf(level)

    def annuity(self, t):
        """What a trigger at each time leaves of the premium leg; all of it past maturity."""
        dates = PERIOD * np.arange(1, round(self.maturity / PERIOD) + 1)
        paid = (dates <= t[:, None]) @ (PERIOD * np.exp(-self.rate * dates))
        return paid + (t < self.maturity) * (t % PERIOD) * np.exp(-self.rate * t)


def answers(case):
    return by_simulation(case) if case.sectors is None or case.freedom else by_quadrature(case)


def by_quadrature(case):
    """Given the market's factor the sectors are independent, and given its own so are their names.

    The density of the nth default is linear in each name's chances of survival and default and its
    densities of default and of loss. A Greek replaces those of its names by their slopes.
    """
    sector, on_market, on_sector = case.sectors
    u, du = special.roots_sh_legendre(14)
    t = case.maturity * u**4
    market, inner = np.arange(-8, 7, 0.3)[:, None], np.arange(-7, 6.1, 0.5)
    outer = 0.3 * stats.norm.pdf(market[:, 0])

    def terms(name, mean=0.0, bump=0.0):
        hazard = case.hazard[name] + bump
        level, slope = (x[:, None, None] for x in case.thresholds(hazard, t))
        noise = np.sqrt(1 - on_market[name] ** 2 - on_sector[name] ** 2)
        y = (level - mean - on_market[name] * market - on_sector[name] * inner) / noise
        density = hazard * slope / noise * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)
        return np.array(
            [special.ndtr(-y), special.ndtr(y), density, density * (1 - case.recovery[name])]
        )

    def with_name(state, name_terms):
        survival, default, *densities = name_terms
        new = state * survival
        new[:, 1:] += state[:, :-1] * default
        new[1:] += [state[0] * each for each in densities]
        return new

    def product(first, second):
        new = np.zeros_like(first)
        for k in range(case.nth):
            new[:, k:] += first[:, k, None] * second[0, : case.nth - k]
            new[1:, k:] += first[0, k] * second[1:, : case.nth - k]
        return new

    def sector_law(number, replaced):
        state = others[number]
        for name in case.chosen[sector[case.chosen] == number]:
            state = with_name(state, replaced.get(name, plain[name]))
        return state @ (0.5 * stats.norm.pdf(inner))

    others = np.zeros((sector.max() + 1, 3, case.nth, len(t), len(outer), len(inner)))
    others[:, 0, 0] = 1
    for name in np.setdiff1d(np.arange(len(sector)), case.chosen):
        others[sector[name]] = with_name(others[sector[name]], terms(name))
    plain = {name: terms(name) for name in case.chosen}
    laws = [sector_law(number, {}) for number in range(len(others))]

    # The density is smooth in u, so its interpolant is integrated against the cash flows.
    fine = (np.arange(20_000) + 0.5) / 20_000
    basis = legendre.legvander(2 * fine - 1, 13) @ np.linalg.inv(legendre.legvander(2 * u - 1, 13))
    speed, riskless = 4 * case.maturity * u**3, case.annuity(np.array([case.maturity]))[0]
    on_loss = speed * du * np.exp(-case.rate * t)
    on_trigger = speed * ((riskless - case.annuity(case.maturity * fine**4)) @ basis) / len(fine)

    def legs(replaced):
        state = None
        for number, law in enumerate(laws):
            if any(sector[name] == number for name in replaced):
                law = sector_law(number, replaced)
            state = law if state is None else product(state, law)
        trigger, loss = state[1:, -1] @ outer
        return on_loss @ loss, on_trigger @ trigger

    def gain(replaced):
        return np.dot(legs(replaced), [1, case.spread])

    def slope(name, key, step):
        return (terms(name, **{key: step}) - terms(name, **{key: -step})) / (2 * step)

    shifts = {name: slope(name, "mean", 1e-4) for name in case.chosen}
    protection, lost = legs({})
    found = {
        "legs": [protection, riskless - lost],
        "hazard": [gain({i: slope(i, "bump", 1e-4 * case.hazard[i])}) for i in case.chosen],
        "recovery": [gain({i: np.multiply.outer([0, 0, 0, -1], plain[i][2])}) for i in case.chosen],
        "correlation": [gain({i: shifts[i], j: shifts[j]}) for i, j in case.pairs],
    }
    errors = {key: 1e-5 * np.abs(each) for key, each in found.items()}
    errors["legs"] = 1e-5 * np.array([protection, lost])
    return {key: (np.array(each), errors[key]) for key, each in found.items()}


def by_simulation(case, rounds=16):
    """Hold a Greek's names on their boundaries, and integrate exactly along one direction.

    With G the chance of a trigger by a time and a the thresholds, the swap is worth
    ∫ (c G + v · ∂G/∂a) dt, where v pays each name's difference from the mean recovery. The second
    term is a central difference along v, on the same paths.
    """
    values, vectors = np.linalg.eigh(case.matrix)
    root = (vectors * np.sqrt(values.clip(0)))[:, ::-1]
    generator, end, loss = np.random.default_rng(1), case.maturity, 1 - case.recovery.mean()
    riskless, names = case.annuity(np.array([end]))[0], len(root)
    # The difference must be narrow beside the gap between the two closest names.
    nudge = min(0.003, 0.03 * np.sqrt(2 - 2 * np.triu(case.matrix, 1).max()))
    size = 4096 if names <= 10 else 2048
    found = {key: [] for key in ("legs", "hazard", "recovery", "correlation")}
    for _ in range(rounds):
        # Half of the paths stand at maturity, and the others share 64 stratified times.
        u = (np.arange(64) + generator.random(64)) / 64
        t, dt = np.r_[end * u**2, [end] * 64], np.r_[4 * end * u, [0] * 64]
        level, slope = case.thresholds(case.hazard, t)
        discount = np.exp(-case.rate * t)
        on_loss = discount * np.where(dt, case.rate * dt, 2)
        on_annuity = -discount * (1 - case.rate * (t % PERIOD)) * dt
        step = 1e-5 * case.hazard
        speed = case.hazard * slope
        faster = ((case.hazard + step) * case.thresholds(case.hazard + step, t)[1] - speed) / step
        shortfall = (1 - loss - case.recovery) * (discount * dt)[:, None]
        push, on_trigger = shortfall * speed, loss * on_loss - case.spread * on_annuity

        def sample(count, level=level, push=push):
            even = stats.qmc.Sobol(1 + min(names, 10), seed=generator).random(count) + 2.0**-31
            even = even.reshape(128, count // 128, -1)
            z = generator.standard_normal((128, count // 128, names))
            z[..., :10], scale = special.ndtri(even[..., 1:]), np.ones((*z.shape[:2], 1))
            if case.freedom is not None:
                scale = np.sqrt(stats.chi2.ppf(even[..., :1], case.freedom) / case.freedom)
            latent = z @ root.T

            def derivative(*held):
                """By time: G's derivative in the held names, and that one's along v."""
                given = case, root, z, latent, scale, list(held)
                plain = _held(*given, level)
                if not np.ptp(case.recovery):
                    return plain, 0 * plain
                width = nudge / np.maximum(np.abs(push).max(axis=1), 1e-9)
                move = width[:64, None] * push[:64]
                early = case, root, z[:64], latent[:64], scale[:64], list(held)
                change = _held(*early, level[:64] + move) - _held(*early, level[:64] - move)
                return plain, np.r_[change / (2 * width[:64]), [0] * 64]

            return derivative  # noqa: B023

        trigger, by_name = sample(4 * size)()
        found["legs"].append(
            [np.mean(loss * on_loss * trigger + by_name), riskless + np.mean(on_annuity * trigger)]
        )
        derivative = sample(2 * size)
        singles = np.array([derivative(name) for name in case.chosen]).transpose(1, 2, 0)
        chosen = (slice(None), case.chosen)
        moved = (on_trigger[:, None] * singles[0] + singles[1]) * slope[chosen] * t[:, None]
        found["hazard"].append(np.mean(moved + singles[0] * (shortfall * faster)[chosen], axis=0))
        found["recovery"].append(-(discount * dt) @ (singles[0] * speed[chosen]) / 128)
        derivative = sample(size // 2)
        doubles = np.array([derivative(*pair) for pair in case.pairs])
        found["correlation"].append(np.mean(on_trigger * doubles[:, 0] + doubles[:, 1], axis=1))
    return {key: (np.mean(x, axis=0), stats.sem(x, axis=0)) for key, x in found.items()}


def _held(case, root, z, latent, scale, held, level):
    """By time: G, its derivative in one name's threshold, or that in a pair's correlation."""
    rest = np.setdiff1d(np.arange(len(root)), held)
    inverse = np.linalg.inv(case.matrix[np.ix_(held, held)])
    beta = inverse @ case.matrix[np.ix_(held, rest)]
    square = np.einsum("ti,ij,tj->t", level[:, held], inverse, level[:, held])[:, None, None]
    weight = np.sqrt(np.linalg.det(inverse)) / (2 * np.pi) ** (len(held) / 2)
    if case.freedom is None:
        weight = weight * np.exp(-square / 2)
    else:  # the density's exponential is taken into the law of the scale
        scale = scale / np.sqrt(1 + square / case.freedom)
        weight = (
            weight * (1 + square / case.freedom) ** (-case.freedom / 2) * scale ** (len(held) == 1)
        )
    residual = root[rest] - beta.T @ root[held]
    line = residual.T @ (
        np.where(residual @ residual.sum(axis=0) < 0, -1, 1) + np.linspace(0, 0.5, len(rest))
    )
    line = line / np.linalg.norm(line)
    loading = residual @ line
    gaps = (level[:, rest] - level[:, held] @ beta)[:, None] * scale
    margins = gaps - latent[..., rest] + latent[..., held] @ beta
    crossings = (z @ line)[..., None] + margins / loading
    # Along the line the count falls past the crossings of some names, and rises past the others'.
    falls = np.sort(crossings[..., loading > 0], axis=-1)[..., -case.nth :]
    rises = np.sort(crossings[..., loading <= 0], axis=-1)[..., : case.nth]
    both = np.concatenate([falls, rises], axis=-1)
    order = np.argsort(both, axis=-1)
    steps = np.where(order < falls.shape[-1], -1, 1)
    count = falls.shape[-1] + np.cumsum(np.pad(steps, [(0, 0), (0, 0), (1, 0)]), axis=-1)
    mass = np.diff(special.ndtr(np.take_along_axis(both, order, -1)), prepend=0, append=1)
    payoff = [
        count >= case.nth,
        count == case.nth - 1,
        1.0 * (count == case.nth - 2) - (count == case.nth - 1),
    ][len(held)]
    return np.mean(weight * (mass * payoff).sum(axis=-1, keepdims=True), axis=(1, 2))
