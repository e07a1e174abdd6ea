"""Each script in docs/examples runs, and agrees with an answer that does not use the tape."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, optimize, stats
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.special import ndtr

import tape
from docs.examples import (
    asian_option,
    basket_option,
    bermudan_put,
    calibrated_volatility,
    cva,
    debugging,
    heston_calibration,
    libor_swaption,
    local_volatility,
)

SCRIPTS = sorted((Path(__file__).parents[1] / "docs/examples").glob("*.py"))
MANY = {"paths": 1_000_000, "bins": 100}


def black(forward, strike, variance):
    d1 = (np.log(forward / strike) + variance / 2) / np.sqrt(variance)
    return forward * ndtr(d1) - strike * ndtr(d1 - np.sqrt(variance))


def slope(f, inputs, key, direction, step):
    up, down = (f(inputs | {key: inputs[key] + each * direction}) for each in (step, -step))
    return (up - down) / (2 * step)


def assert_agrees(value, greeks, exact, inputs, step=1e-5):
    """The value and every Greek are within 4 standard errors of `exact`'s."""
    assert value.relative_error < 0.005
    assert abs(value.mean - exact(inputs)) <= 4 * value.stderr
    for key, greek in greeks.items():
        units = np.eye(np.size(inputs[key])).reshape(-1, *greek.shape)
        expected = np.reshape([slope(exact, inputs, key, e, step) for e in units], greek.shape)
        allowed = 4 * greek.stderr + 1e-8
        assert np.all(np.abs(greek.mean - expected) <= allowed), (key, greek, expected)


def pair(rho):
    return np.array([[1.0, rho], [rho, 1.0]])


def exchange(amounts, deviations, correlation):
    """Margrabe's formula. A diagonal entry above 1 adds variance, and so raises that mean."""
    means = np.abs(amounts) * np.exp(deviations**2 * (np.diag(correlation) - 1) / 2)
    return black(*means, (deviations * [1, -1]) @ correlation @ (deviations * [1, -1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "script", [s for s in SCRIPTS if s.stem != "debugging"], ids=lambda s: s.stem
)
def test_script_prints_results_without_a_warning(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert "±" in printed and "nan" not in printed


@pytest.mark.parametrize("example", [basket_option, asian_option, libor_swaption])
def test_greeks_match_finite_differences_on_the_same_paths(example):
    run, rng = example.price(paths=2_000), np.random.default_rng(0)

    def value(inputs):
        return example.price(inputs, paths=2_000, greeks=None).value.mean

    for key, given in example.INPUTS.items():
        direction = given * rng.uniform(0.5, 1.5, np.shape(given))
        if key == "correlation":
            direction = np.triu(direction, 1) + np.triu(direction, 1).T
        expected = slope(value, example.INPUTS, key, direction, 1e-7)
        assert np.sum(run.greeks[key].mean * direction) == pytest.approx(expected, rel=1e-5), key


def test_basket_of_two_lognormals_is_margrabe():
    def lognormal(forward, width):
        return stats.lognorm(width, scale=forward * np.exp(-(width**2) / 2))

    def margrabe(p):
        return p["discount"] * exchange(p["forward"] * p["weight"], p["width"], p["correlation"])

    inputs = {
        "forward": np.array([105.0, 100.0]),
        "width": np.array([0.3, 0.2]),
        "weight": np.array([1.0, -1.0]),
        "correlation": pair(0.4),
        "discount": 0.97,
    }
    run = tape.simulate(
        basket_option.payoff,
        inputs,
        prepare=lambda p: basket_option.prepare(p | {"strike": 0.0}, lognormal),
        normals=2,
        **MANY,
    )
    assert_agrees(run.value, run.greeks, margrabe, inputs)


def test_basket_of_one_log_logistic_matches_quadrature():
    def call(p):
        (forward,), (width,), (weight,) = p["forward"], p["width"], p["weight"]
        scale = weight * forward * np.sinc(width)
        tail = integrate.quad(lambda s: 1 / (1 + (s / scale) ** (1 / width)), p["strike"], np.inf)
        return p["discount"] * tail[0]

    arrays = {"forward": [102.0], "width": [0.12], "weight": [1.0], "correlation": [[1.0]]}
    inputs = basket_option.INPUTS | {key: np.array(each) for key, each in arrays.items()}
    run = basket_option.price(inputs, **MANY)
    del run.greeks["correlation"]  # a diagonal entry is a variance, which the formula lacks
    assert_agrees(run.value, run.greeks, call, inputs)


def test_asian_on_one_date_and_one_asset_is_black_scholes():
    def black_scholes(p):
        paid = p["strike"] * np.exp(-p["rate"] * p["maturity"])
        return black(p["weight"] @ p["spot"], paid, p["vol"] @ p["vol"] * p["maturity"])

    arrays = {"spot": [98.0], "vol": [0.25], "weight": [1.0], "correlation": [[1.0]]}
    inputs = asian_option.INPUTS | {key: np.array(each) for key, each in arrays.items()}
    run = asian_option.price(inputs, dates=1, **MANY)
    del run.greeks["correlation"]
    assert_agrees(run.value, run.greeks, black_scholes, inputs)


def test_asian_on_one_date_and_a_spread_is_margrabe():
    def margrabe(p):
        deviations = p["vol"] * np.sqrt(p["maturity"])
        return exchange(p["spot"] * p["weight"], deviations, p["correlation"])

    arrays = {"spot": [105.0, 100.0], "vol": [0.3, 0.2], "weight": [1.0, -1.0]}
    inputs = {key: np.array(each) for key, each in arrays.items()}
    inputs = asian_option.INPUTS | inputs | {"correlation": pair(0.4), "strike": 0.0}
    run = asian_option.price(inputs, dates=1, **MANY)
    del run.greeks["strike"]
    assert_agrees(run.value, run.greeks, margrabe, inputs)


def test_asian_matches_a_plain_simulation_of_its_diffusions():
    p, rng = asian_option.INPUTS, np.random.default_rng(0)
    dt, paths = p["maturity"] / asian_option.DATES, 100_000
    covariance = np.outer(p["vol"], p["vol"]) * p["correlation"] * dt
    prices, total = p["spot"], 0.0
    for _ in range(asian_option.DATES):
        moves = rng.multivariate_normal(p["rate"] * dt - np.diag(covariance) / 2, covariance, paths)
        prices = prices * np.exp(moves)
        total += prices @ p["weight"]
    paid = np.maximum(total / asian_option.DATES - p["strike"], 0) / np.exp(
        p["rate"] * p["maturity"]
    )
    value = asian_option.price(greeks=None, **MANY).value
    assert abs(value.mean - paid.mean()) < 4 * np.hypot(value.stderr, stats.sem(paid))


def test_swaption_on_one_period_is_blacks_caplet(monkeypatch):
    # Euler steps of half a year bias the small deltas to earlier rates by up to 2%.
    tenor, expiry = 1 / 12, 6
    monkeypatch.setattr(libor_swaption, "TENOR", tenor)

    def caplet(p):
        variance = p["vol"][-1] ** 2 * tenor * expiry
        bond = np.prod(1 / (1 + tenor * p["forward"]))
        return tenor * bond * black(p["forward"][-1], p["strike"], variance)

    full = libor_swaption.INPUTS
    inputs = {
        "forward": full["forward"][: expiry + 1],
        "vol": full["vol"][:expiry],
        "correlation": full["correlation"][:expiry, :expiry],
        "strike": 0.033,
    }
    run = libor_swaption.price(inputs, expiry, **MANY)
    # The other rates' volatilities cancel only as the step shrinks, so look at the caplet's own.
    vega = run.greeks["vol"][-1]
    exact = slope(caplet, inputs, "vol", np.eye(expiry)[-1], 1e-5)
    assert abs(vega.mean - exact) < 4 * vega.stderr
    assert_agrees(
        run.value, {key: run.greeks[key] for key in ("forward", "strike")}, caplet, inputs
    )


def test_swaption_struck_at_zero_is_the_floating_leg():
    inputs = libor_swaption.INPUTS | {"strike": 0.0}
    bonds = np.cumprod(1 / (1 + libor_swaption.TENOR * inputs["forward"]))
    value = libor_swaption.price(inputs, greeks=None, **MANY).value
    assert abs(value.mean - (bonds[libor_swaption.EXPIRY - 1] - bonds[-1])) < 4 * value.stderr


def test_bermudan_matches_a_binomial_tree():
    def tree(p, steps_per_date=400):
        steps = steps_per_date * bermudan_put.DATES
        dt = p["maturity"] / steps
        move = p["vol"] * np.sqrt(dt)
        up = (np.exp(p["rate"] * dt) - np.exp(-move)) / (2 * np.sinh(move))
        values = np.zeros(steps + 1)
        for step in range(steps, 0, -1):
            if step % steps_per_date == 0:
                prices = p["spot"] * np.exp(move * np.arange(-step, step + 1, 2))
                values = np.maximum(values, p["strike"] - prices)
            values = np.exp(-p["rate"] * dt) * (up * values[1:] + (1 - up) * values[:-1])
        return values[0]

    inputs, run = bermudan_put.INPUTS, bermudan_put.price(**MANY)
    # A regressed rule loses value at second order in its error, and biases Greeks at first.
    assert -4 * run.value.stderr < tree(inputs) - run.value.mean < 0.005 * run.value.mean
    for key, greek in run.greeks.items():
        expected = slope(tree, inputs, key, inputs[key], 0.01) / inputs[key]
        assert greek.mean == pytest.approx(expected, rel=0.03), key


def test_calibrated_model_returns_its_own_quote():
    run = calibrated_volatility.price(**MANY)
    inputs = calibrated_volatility.INPUTS
    assert_agrees(run.value["call"], run.greeks["call"], lambda p: p["quotes"][2], inputs)


def test_calibrated_greeks_match_recalibrating_with_scipy():
    example = calibrated_volatility

    def asian(p):
        def excess(variance, expiry, quote):
            return black(p["spot"], example.STRIKE * np.exp(-p["rate"] * expiry), variance) - quote

        quoted = zip(example.EXPIRIES, p["quotes"], strict=True)
        knots = [optimize.brentq(excess, 1e-4, 1.0, each, xtol=1e-16) for each in quoted]
        spline = CubicSpline([0, *example.EXPIRIES], [0, *knots], bc_type="natural")
        variance = np.diff(spline(example.MONTHS))
        model = p | {"drift": p["rate"] / 12 - variance / 2, "shock": np.sqrt(variance)}
        run = tape.simulate(example.payoff, model, normals=24, paths=2_000, greeks=None)
        return run.value["asian"].mean

    greeks = example.price(paths=2_000).greeks["asian"]
    for key, given in example.INPUTS.items():
        units = np.eye(np.size(given)).reshape(-1, *np.shape(given))
        expected = [slope(asian, example.INPUTS, key, unit, 1e-6) for unit in units]
        assert np.ravel(greeks[key].mean) == pytest.approx(expected, rel=1e-5), key


def test_heston_greeks_match_recalibrating_to_quantlib_s_prices():
    example, today = heston_calibration, ql.Settings.instance().evaluationDate
    grid = np.broadcast_arrays(example.EXPIRIES, example.STRIKES)
    expiries, strikes = (each.ravel() for each in grid)

    def calls(parameters, p):
        curves = (ql.FlatForward(today, rate, ql.Actual360()) for rate in (p["rate"], 0.0))
        spot = ql.QuoteHandle(ql.SimpleQuote(p["spot"]))
        process = ql.HestonProcess(*map(ql.YieldTermStructureHandle, curves), spot, *parameters)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process))
        for expiry, strike in zip(expiries, strikes, strict=True):
            exercise = ql.EuropeanExercise(today + int(360 * expiry))
            option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
            option.setPricingEngine(engine)
            yield option.NPV()

    def fitted(p, guess):
        paid, vols = strikes * np.exp(-p["rate"] * expiries), p["quotes"].ravel()
        market = black(p["spot"], paid, vols**2 * expiries)
        vegas = black(p["spot"], paid, (vols + 1e-20j) ** 2 * expiries).imag * 1e20

        def errors(parameters):
            return (list(calls(parameters, p)) - market) / vegas

        tight = {"ftol": None, "xtol": 1e-9, "gtol": None}
        return optimize.least_squares(errors, guess, "3-point", method="dogbox", **tight).x

    # The same paths, given QuantLib's parameters, have Greeks that the chain rule carries on.
    inputs, settings = example.INPUTS, {"paths": 2_000, "bins": 4}
    fit = fitted(inputs, example.GUESS)
    model = inputs | dict(zip(example.NAMES, fit, strict=True))
    direct = tape.simulate(example.payoff, model, normals=(example.STEPS, 2), **settings)
    run = example.price(**settings)
    assert run.value.mean == pytest.approx(direct.value.mean, rel=1e-6)
    moves = {"quotes": np.random.default_rng(0).normal(size=(3, 5)), "spot": 100.0, "rate": 1.0}
    for key, move in moves.items():
        shifts = slope(lambda p: fitted(p, fit), inputs, key, move, 2e-5)
        bins = sum(direct.greeks[name] * x for name, x in zip(example.NAMES, shifts, strict=True))
        expected = bins + (direct.greeks[key] * move).sum()
        found = (run.greeks[key] * move).sum()
        assert (found.mean, found.stderr) == pytest.approx((expected.mean, expected.stderr), 1e-3)


def test_local_volatility_matches_its_pde():
    def pde(p, steps_per_period=60, width=0.005):
        """Crank–Nicolson in the log of the spot, after implicit half steps that damp the kink."""
        grid = np.log(100.0) + width * np.arange(-300, 301)
        # A mean over each cell is smooth in the strike.
        low, high = (np.maximum(grid + each * width, np.log(p["strike"])) for each in (-0.5, 0.5))
        values = (np.exp(high) - np.exp(low) - p["strike"] * (high - low)) / width
        half = p["maturity"] / (len(p["vol"]) * steps_per_period) / 2
        for step, smile in enumerate(np.repeat(p["vol"][::-1], steps_per_period, axis=0)):
            variance = np.interp(np.exp(grid), local_volatility.KNOTS, smile) ** 2
            diffusion, drift = variance / (2 * width**2), (p["rate"] - variance / 2) / (2 * width)
            up, down = half * (diffusion + drift), half * (diffusion - drift)
            up[[0, -1]] = down[[0, -1]] = 0  # the edges are too far away to matter
            bands = [np.roll(-up, 1), 1 + up + down + half * p["rate"], np.roll(-down, -1)]
            middle = solve_banded((1, 1), bands, values)
            values = solve_banded((1, 1), bands, middle) if step < 2 else 2 * middle - values
        return CubicSpline(grid, values)(np.log(p["spot"]))

    # With 600 steps, Euler's bias is well below the standard errors.
    run = local_volatility.simulation(200).run(local_volatility.INPUTS, paths=120_000, bins=100)
    assert_agrees(run.value, run.greeks, pde, local_volatility.INPUTS)


def test_exposures_are_jamshidians_swaptions():
    def bond(p, rate, time):
        """From the mean and the variance of the short rate's integral."""
        once, twice = (-np.expm1(-k * p["speed"] * time) / (k * p["speed"]) for k in (1, 2))
        variance = (p["vol"] / p["speed"]) ** 2 * (time - 2 * once + twice)
        return np.exp(variance / 2 - p["level"] * time - (rate - p["level"]) * once)

    def swaption(p, number):
        expiry, tenors = cva.DATES[number], cva.TENOR * np.arange(1, cva.PERIODS - number)
        flows = p["coupon"] * cva.TENOR + (tenors == tenors[-1])
        at_par = optimize.brentq(lambda r: flows @ bond(p, r, tenors) - 1, -1, 1, xtol=1e-16)
        variance = p["vol"] ** 2 * -np.expm1(-2 * p["speed"] * expiry) / (2 * p["speed"])
        durations = -np.expm1(-p["speed"] * tenors) / p["speed"]
        strikes = bond(p, at_par, tenors) * bond(p, p["rate"], expiry)
        return flows @ black(strikes, bond(p, p["rate"], expiry + tenors), variance * durations**2)

    def adjustment(p):
        defaults = np.diff(stats.expon.cdf([0, *cva.DATES], scale=1 / p["hazard"]))
        return (1 - p["recovery"]) * sum(q * swaption(p, n) for n, q in enumerate(defaults))

    run = cva.SIMULATION.run(cva.INPUTS, paths=200_000, bins=100)
    assert_agrees(run.value["cva"], run.greeks["cva"], adjustment, cva.INPUTS)
    for n in range(len(cva.DATES)):
        greeks = {key: greek[n] for key, greek in run.greeks["exposure"].items()}
        assert_agrees(run.value["exposure"][n], greeks, lambda p, n=n: swaption(p, n), cva.INPUTS)


def test_debugging_finds_and_mends_the_zero_delta(capsys):
    delta = debugging.zero_delta().greeks["spot"]
    assert "is flat between its jumps" in capsys.readouterr().out
    spot, vol, strike = debugging.MARKET.values()
    exact = stats.norm.pdf(np.log(spot / strike) / vol - vol / 2) / (spot * vol)
    assert abs(delta.mean - exact) < 4 * delta.stderr < 0.1 * exact


def test_debugging_finds_and_mends_the_nan(capsys):
    with pytest.warns(RuntimeWarning, match="NaN"):
        value = debugging.nan_value().value
    assert 'shock = p["noise"] * np.sqrt(' in capsys.readouterr().out
    start, level, speed, _ = debugging.VARIANCE.values()
    exact = level + (start - level) * (1 - speed / debugging.STEPS) ** debugging.STEPS
    assert abs(value.mean - exact) < 4 * value.stderr < 0.01 * exact
