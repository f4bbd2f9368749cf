import numpy as np
import pytest
from scipy import optimize, special, stats

import predprey as pp
from predprey.models.capture.filtering import CaptureFilter, filter_captures

CLOSED = {"a": 0, "b": 0, "c": 0, "d": 0, "sigma": 1e-3, "availability": 1}


def step(v, prey, predator):
    return (
        prey + v["c"] * prey - v["d"] * prey * predator,
        predator + v["a"] * prey * predator - v["b"] * predator,
    )


def test_equals_enumeration_of_every_path_and_number_of_marks():
    v = {"a": 0.004, "b": 0.1, "c": 0.15, "d": 0.006, "sigma": (2.0, 1.5)}
    v |= {"availability": (0.6, 0.8), "initial_state": (30.0, 22.0)}
    table = pp.CaptureTable(
        [0, 1, 2], [[6, 5]] * 3, [[1, 0], [2, 1], [0, 3]], [[3, 2], [6, 4], [8, 7]]
    )

    def sample(t, s, size):
        j = np.arange(table.marked[t, s] + 1)
        chance = stats.binom.pmf(table.recaptured[t, s], table.caught[t, s], j / size[..., None])
        return np.nan_to_num(chance) @ stats.binom.pmf(j, table.marked[t, s], v["availability"][s])

    shocks, weights = np.polynomial.hermite_e.hermegauss(14)
    noise, sizes = np.ix_(*[shocks] * 4), [np.array(v["initial_state"])]
    for t in range(2):
        moved = step(v, *sizes[t])
        sizes.append([moved[s] + v["sigma"][s] * noise[2 * t + s] for s in range(2)])
    joint = np.einsum("i,j,k,l", *[weights / weights.sum()] * 4)
    for t, s in np.ndindex(3, 2):
        joint = joint * sample(t, s, sizes[t][s])

    result = filter_captures(table, v)
    assert result.log_likelihood == pytest.approx(np.log(joint.sum()), abs=1e-5)
    means = [[(joint * size).sum() / joint.sum() for size in pair] for pair in sizes]
    np.testing.assert_allclose(result.smoothed().mean, means, rtol=1e-5)
    np.testing.assert_allclose(result.filtered().mean[-1], means[-1], rtol=1e-5)


def particle_filter(table, v, spread, noise, rng, count=2500):
    sizes, total = v["initial_state"] * np.exp(spread * rng.standard_normal((count, 2))), 0.0
    for t, gap in enumerate(np.diff(table.steps, prepend=0)):
        for _ in range(gap):
            sizes = np.column_stack(step(v, *sizes.T)) + v["sigma"] * noise.rvs((count, 2), rng)
        share = rng.binomial(table.marked[t], v["availability"], (count, 2)) / sizes
        weights = np.nan_to_num(
            stats.binom.pmf(table.recaptured[t], table.caught[t], share).prod(1)
        )
        total += np.log(weights.mean())
        sizes = sizes[rng.choice(count, count, p=weights / weights.sum())]
    return total, *sizes.mean(axis=0), *np.quantile(sizes, [0.05, 0.95], axis=0).ravel()


@pytest.mark.parametrize("case", ["gaussian", "student", "awkward"])
def test_agrees_with_a_particle_filter(case, table, awkward, truth):
    table, noise = (
        awkward if case == "awkward" else table,
        stats.t(4) if case == "student" else None,
    )
    rng = np.random.default_rng(0)
    runs = np.array(
        [particle_filter(table, truth, 0.1, noise or stats.norm(), rng) for _ in range(10)]
    )
    result = filter_captures(table, truth, initial_spread=0.1, noise=noise)
    last = result.filtered()
    found = result.log_likelihood, *last.mean[-1], *last.lower[-1], *last.upper[-1]
    assert (np.abs(found - runs.mean(axis=0)) < 4 * stats.sem(runs)).all()


def test_updates_add_up_to_the_whole_table(awkward, truth):
    online = filter_captures(awkward.head(8), truth)
    total = online.log_likelihood
    for t in range(8, len(awkward)):
        counts = awkward.caught[t], awkward.recaptured[t], awkward.marked[t]
        total += online.update(*counts, steps=int(awkward.time[t] - awkward.time[t - 1]))
    whole = filter_captures(awkward, truth)
    assert total == pytest.approx(whole.log_likelihood)
    np.testing.assert_allclose(online.smoothed().upper, whole.smoothed().upper)


@pytest.mark.parametrize(("scale", "caught"), [(0.025, (15, 6)), (1000, (30000, 12000))])
def test_follows_fifty_animals_and_millions(scale, caught, truth):
    v = truth | {k: np.multiply(truth[k], scale) for k in ("sigma", "initial_state")}
    v |= {k: truth[k] / scale for k in "ad"}
    table, sizes = pp.simulate_captures(v, 20, caught=caught, return_populations=True, seed=0)
    found = filter_captures(table, v, initial_spread=0.3).smoothed()
    assert (np.abs(found.mean - sizes) < 4 * found.sd).all()
    assert (found.sd < 0.25 * sizes).all()


def test_stays_finite_over_a_thousand_occasions(truth):
    v = truth | {"a": 1e-5, "b": 0.02, "c": 0.02, "d": 4e-5, "sigma": (8, 2)}
    table, sizes = pp.simulate_captures(v, 1000, return_populations=True, seed=0)
    result = filter_captures(table, v)
    assert -1e4 < result.log_likelihood < -1e3
    found = result.filtered()
    assert 0.75 < np.mean((found.lower <= sizes) & (sizes <= found.upper)) < 0.99


def test_the_closed_sunfish_population_peaks_at_442(shared_data):
    table = pp.read_captures(shared_data / "clean" / "sunfish.csv")

    def cost(size):
        return -filter_captures(table, CLOSED | {"initial_state": size}).log_likelihood

    assert (
        round(optimize.minimize_scalar(cost, bounds=(300, 600), options={"xatol": 0.05}).x) == 442
    )
    binomial = stats.binom.logpmf(table.recaptured, table.caught, table.marked / 442).sum()
    assert -cost(442) == pytest.approx(binomial, abs=1e-4)


def test_a_closed_population_against_its_marks_matches_quadrature():
    table = pp.CaptureTable([0, 1], [[5, 4]] * 2, [[5, 0], [4, 1]], [[40, 10]] * 2)
    result = filter_captures(table, CLOSED | {"initial_state": 50}, initial_spread=0.5)
    edges, total = np.arange(10, 2000, 0.01), 0.0
    for s in range(2):
        sizes = edges[edges >= table.marked[0, s]][:, None] + 0.005
        logs = stats.binom.logpmf(
            table.recaptured[:, s], table.caught[:, s], table.marked[:, s] / sizes
        )
        total += special.logsumexp(
            logs.sum(1) + stats.lognorm.logpdf(sizes[:, 0], 0.5, scale=50), b=0.01
        )
    assert result.log_likelihood == pytest.approx(total, abs=0.01)


def test_reports_what_it_cannot_resolve_and_carries_on(table, truth):
    result = filter_captures(table.head(3), truth)
    before = result.log_likelihood
    with pytest.raises(pp.NumericalError, match=r"cannot resolve.*occasion 4"):
        result.update((10**6, 0), (990000, 0), (900, 0))
    assert result.log_likelihood == before
    assert result.update(table.caught[3], table.recaptured[3], table.marked[3]) < 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"sigma": 0}, {}, "positive sigma"),
        ({"sigmas": 1}, {}, "Did you mean 'sigma'"),
        ({"availability": 1.2}, {}, "at most 1"),
        ({"a": [1, 2]}, {}, "a must be a number"),
        ({}, {"noise": "t"}, "SciPy distribution"),
        ({}, {"initial_spread": -1}, "initial_spread"),
    ],
)
def test_refuses_bad_settings(change, options, message, truth):
    with pytest.raises(pp.InputError, match=message):
        CaptureFilter(truth | change, **options)


@pytest.mark.parametrize(("marked", "message"), [(9, "more prey recaptured"), (0, "no marks")])
def test_refuses_impossible_samples(marked, message, truth):
    with pytest.raises(pp.InputError, match=message):
        CaptureFilter(truth).update((3 if marked else 5, 5), (4, 0), (marked, 9))
