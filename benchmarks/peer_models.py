"""The jobs again as batched array code, for JAX or PyTorch as `xp`.

Each is a `prepare` that runs once, and the total payoff of a block of paths (the last axis of z).
"""

import math

import numpy as np

from docs.examples import asian_option, libor_swaption

from .jobs import DATE_WIDTH, MATURITY, PERIOD, SPREAD

_DATES = PERIOD * np.arange(1, round(MATURITY / PERIOD) + 1)


def _factor(xp, p):
    return xp.linalg.cholesky((p["correlation"] + p["correlation"].T) / 2)


def _step(xp, x):
    x = xp.clip(x / DATE_WIDTH, -1.0, 1.0)
    return 0.5 + x * (0.75 - 0.25 * x * x)


def _exposure(xp, latent):
    return -xp.log(0.5 * xp.erfc(latent * math.sqrt(0.5)))  # cheaper than either's log_ndtr


def prepare_swap(xp, p):
    coupons = SPREAD * PERIOD * xp.exp(-p["rate"] * xp.asarray(_DATES))
    return {
        "C": _factor(xp, p),
        "wait": 1 / p["hazard"],
        "loss": 1 - p["recovery"],
        "rate": p["rate"],
        "coupon": coupons,
        "paid": xp.cumsum(coupons, 0) - coupons,
    }


def swap(xp, p, z):
    """Two minima find the second default with no sort. Only that name is then differentiated."""
    times = _exposure(xp, xp.constant(p["C"]) @ z) * xp.constant(p["wait"])[:, None]
    second = xp.amin(xp.where(times > xp.amin(times, 0), times, math.inf), 0)
    numbers = xp.asarray(np.arange(len(z), dtype=float))[:, None]
    name = xp.integer(xp.amax(xp.where(times == second, numbers, 0.0), 0))
    return xp.sum(_legs(xp, p, name, xp.sum(p["C"][name].T * z, 0)))


def sparse_swap(xp, p, z):
    """For PyTorch, whose shapes may depend on data: skip names that default after the end."""
    paths, wait = z.shape[1], p["wait"].detach()
    latent = z.T @ p["C"].detach().T
    limits = xp.special.ndtri(-xp.expm1(-(MATURITY + DATE_WIDTH) / wait))
    early = xp.from_numpy(np.flatnonzero(latent.numpy() < limits.numpy()))
    path, name = early // len(z), early % len(z)
    times = _exposure(xp, latent.take(early)) * wait[name]

    def least(times):
        never = xp.full((paths,), math.inf, dtype=float)
        return never.scatter_reduce_(0, path, times, "amin")[path]

    (second,) = xp.where(times == least(xp.where(times > least(times), times, math.inf)))
    path, name = path[second], name[second]
    rows = p["C"].index_select(0, name) * z.T.index_select(0, path)
    return _legs(xp, p, name, rows.sum(1)).sum() - (paths - len(path)) * p["coupon"].sum()


def _legs(xp, p, name, latent):
    time = _exposure(xp, latent) * p["wait"][name]
    date = xp.integer(xp.clip(xp.constant(time) / PERIOD - 0.5, 0, len(_DATES) - 1))
    passed = _step(xp, time - xp.asarray(_DATES)[date])
    protection = p["loss"][name] * xp.exp(-p["rate"] * time) * _step(xp, MATURITY - time)
    return protection - p["paid"][date] - p["coupon"][date] * passed


def prepare_basket(xp, p):
    angle = math.pi * p["width"]
    amount = p["weight"] * p["forward"] * xp.sin(angle) / angle
    kept = {key: p[key] for key in ("width", "strike", "discount")}
    return kept | {"C": _factor(xp, p), "amount": amount}


def basket(xp, p, z):
    above = 0.5 * xp.erfc(p["C"] @ z * math.sqrt(0.5))
    prices = xp.exp(p["width"][:, None] * xp.log((1 - above) / above))
    return p["discount"] * xp.sum(xp.clip(p["amount"] @ prices - p["strike"], 0.0, None))


def prepare_asian(xp, p, dates=asian_option.DATES):
    dt = p["maturity"] / dates
    drift = (p["rate"] - p["vol"] ** 2 / 2) * dt * xp.asarray(np.arange(1.0, dates + 1))[:, None]
    return {
        "loading": xp.sqrt(dt) * p["vol"][:, None] * _factor(xp, p),
        "amount": p["weight"] * p["spot"] * xp.exp(drift) / dates,
        "strike": p["strike"],
        "discount": xp.exp(-p["rate"] * p["maturity"]),
    }


def asian(xp, p, z):
    """The walk is summed before it is scaled, which keeps that sum out of the backward sweep."""
    walk, average = 0.0, 0.0
    for amount, normals in zip(p["amount"], z, strict=True):
        walk = walk + normals
        average = average + amount @ xp.exp(p["loading"] @ walk)
    return p["discount"] * xp.sum(xp.clip(average - p["strike"], 0.0, None))


def prepare_libor(xp, p):
    loading = math.sqrt(libor_swaption.TENOR) * p["vol"][:, None] * _factor(xp, p)
    covariance = loading @ loading.T
    return {
        "growth": libor_swaption.TENOR * p["forward"],
        "fixed": libor_swaption.TENOR * p["strike"],
        "loading": loading,
        "pull": xp.tril(covariance),
        "ito": xp.diag(covariance) / 2,
    }


def libor(xp, p, z):
    growth, bank = p["growth"][:, None], 1.0
    for n in range(len(z)):
        bank, growth = bank * (1 + growth[0]), growth[1:]
        drift = p["pull"][n:, n:] @ (growth / (1 + growth)) - p["ito"][n:, None]
        growth = growth * xp.exp(drift + p["loading"][n:] @ z[n])
    value = 0.0
    for n in reversed(range(len(growth))):
        value = (value + growth[n] - p["fixed"]) / (1 + growth[n])
    return xp.sum(xp.clip(value, 0.0, None) / bank)
