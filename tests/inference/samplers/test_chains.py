"""The chains on densities whose laws are known, chosen to be hard for them."""

import math

import numpy as np
import pytest
from scipy import stats

from predprey.compiler.derivatives import backpropagate
from predprey.compiler.routine import Routine
from predprey.compiler.scalars import exp, where
from predprey.compiler.special import log_cdf, softplus
from predprey.errors import NumericalError
from predprey.inference.mixing import mixing
from predprey.inference.samplers.interface import Target
from predprey.inference.samplers.native.chains import Allowance, Chains, RunSettings, limited_to
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.overlaid_modes import Warp
from predprey.inference.samplers.native.splitting import split

SIZE = 3
COVARIANCE = np.array([[4, 1.9, 0], [1.9, 1, 0], [0, 0, 0.01]])


def two_modes(x):
    near, far = math.log(0.9) - x @ x / 2, (x - 8) / 0.3
    return near + softplus(math.log(0.1 / 0.3**SIZE) - far @ far / 2 - near)


DENSITIES = {
    "correlated": lambda x: -x @ np.linalg.inv(COVARIANCE) @ x / 2,
    "funnel": lambda x: -x[0] * x[0] / 2 - 2 * x[0] - x[1:] @ x[1:] * exp(-2 * x[0]) / 2,
    "cliff": lambda x: log_cdf(30 * x[0]) - x @ x / 2,
    "edge": lambda x: where(x[0] > -0.5, -x @ x / 2, -math.inf),
    "nowhere": lambda x: x[0] - math.inf,
    "two modes": two_modes,
    "gentle banana": lambda x: (
        -(x[0] ** 2 + (20 * (x[1] - 0.3 * x[0] ** 2)) ** 2 + 9 * x[2] ** 2) / 2
    ),
    "banana": lambda x: -(x[0] ** 2 + (3 * (x[1] - x[0] ** 2)) ** 2 + x[2] ** 2) / 2,
}


def traced(arguments, name):
    return backpropagate(lambda: DENSITIES[name](arguments.x.read(SIZE)))


def chains(name, mixture=None, cores=None, **plan):
    """The last coordinate is outside the mixture, as a latent is."""
    bound, dense = Routine(traced, name).bound(), SIZE if mixture else SIZE - 1
    density = Target(bound, dense, latents=SIZE - dense)
    mixture = mixture or Mixture(np.ones(1), np.zeros((1, dense)), np.eye(dense)[None])
    rng = np.random.default_rng(0)
    return Chains(Warp(density, None, mixture), RunSettings(4, 0, 300, **plan), cores, rng, False)


def test_chains_that_never_moved_leave_a_mixture_that_can_be_used():
    narrow = np.array([[[1.0, 0.0], [1.0, 1e-12]]])
    mixture = Mixture(np.ones(1), np.zeros((1, 2)), narrow)
    learnt = split(mixture, np.zeros((400, 1, 2)), np.ones((400, 1)), np.random.default_rng(0))
    np.testing.assert_allclose(learnt.factors / learnt.factors[0, 0, 0], narrow, rtol=1e-3)


def test_one_stray_draw_of_a_lone_parameter_leaves_a_mixture_that_can_be_used():
    rng, whole = np.random.default_rng(0), Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    points = np.append(stats.norm.ppf(np.linspace(0.01, 0.99, 399)), 6.0)
    learnt = split(
        whole, rng.permutation(points)[:, None, None], np.ones((400, 1)), rng, np.ones(1)
    )
    assert np.isfinite(learnt.means).all()
    assert np.isfinite(learnt.factors).all()


def draws_of(run):
    """Each draw's point in the part of the mixture where its chain was."""
    return run.points[np.arange(len(run.points)), run.statistics["part"].ravel().astype(int)]


def assert_mean(values, expected):
    """Within four Monte Carlo errors, which must themselves be small."""
    values = np.reshape(values, (4, -1)).astype(float)
    batches = values.reshape(80, -1).mean(axis=1)
    error = batches.std() / math.sqrt(len(batches))
    assert abs(values.mean() - expected) < 4 * error < 0.08 * values.std()


def assert_law(values, law):
    for share in (0.02, 0.25, 0.5, 0.75, 0.98):
        assert_mean(values < law.ppf(share), share)


@pytest.mark.parametrize("short_share", [0, 1])
def test_a_gaussian_whose_shape_must_be_learnt(short_share):
    run = chains("correlated", short_share=short_share).run(10_000)
    for i, j in zip(*np.triu_indices(SIZE), strict=True):
        assert_mean(run.z[..., i] * run.z[..., j], COVARIANCE[i, j])
    assert run.steps < 7
    assert run.statistics["mean_tree_accept"].mean() == pytest.approx(0.8, abs=0.08)
    assert_mean(run.statistics["energy"], SIZE)


@pytest.mark.parametrize("short_share", [0, 0.9])
@pytest.mark.parametrize(("name", "law"), [("funnel", stats.norm()), ("cliff", stats.skewnorm(30))])
def test_a_neck_and_a_cliff_are_entered_in_proportion(name, law, short_share):
    run = chains(name, short_share=short_share).run(40_000)
    assert_law(run.z[..., 0], law)
    assert run.diverging < 0.005


def test_an_edge_that_no_step_can_follow_is_reported():
    run = chains("edge").run(10_000)
    assert run.diverging > 0.05
    assert_law(run.z[..., 0], stats.truncnorm(-0.5, np.inf))


def test_modes_get_their_true_weights_from_wrong_ones():
    factors = np.eye(SIZE) * np.array([1.5, 0.2])[:, None, None]
    run = chains("two modes", Mixture(np.full(2, 0.5), np.outer([0.5, 8], np.ones(3)), factors))
    run = run.run(20_000)
    assert_mean(run.statistics["part"], 0.1)
    assert_mean(run.shares[:, 1], 0.1)
    assert (
        len(set(split(run.warp.mixture, run.points, run.shares, np.random.default_rng(0)).modes))
        == 2
    )


def test_an_arm_is_split_and_false_modes_are_joined():
    means = np.array([[-0.6, 1, 0], [0.6, 1, 0]])
    first = chains("banana", Mixture(np.full(2, 0.5), means, np.tile(np.eye(SIZE), (2, 1, 1))))
    rough = first.run(2000)
    mixture = split(rough.warp.mixture, rough.points, rough.shares, np.random.default_rng(0))
    assert len(mixture) > len(set(mixture.modes)) == 1
    run = chains("banana", mixture).run(60_000)  # the tails are visited in long, rare stays
    in_part = draws_of(run)
    assert_law(in_part[:, 0], stats.norm())
    assert_law(in_part[:, 1] - in_part[:, 0] ** 2, stats.norm(0, 1 / 3))
    whole = chains("banana").run(60_000)
    worth = [mixing(x.reshape(4, -1))[1] for x in (in_part[:, 1], whole.z[..., 1])]
    assert worth[0] / run.gradients > 1.5 * worth[1] / whole.gradients


@pytest.mark.parametrize("name", ["funnel", "banana"])
def test_boosted_tails_keep_their_true_weight(name):
    plain, boosted = (chains(name, boost=boost, short_share=0.3).run(30_000) for boost in (1, 6))
    assert_law(boosted.z[..., 0], stats.norm())
    assert boosted.steps > 1.2 * plain.steps  # so the tails did get more transitions


def test_modes_that_are_seldom_offered_keep_their_true_weights():
    factors = np.eye(SIZE) * np.array([1.5, 0.2, 1])[:, None, None]
    mixture = Mixture(np.array([0.5, 0.05, 0.45]), np.outer([0.5, 8, -1], np.ones(3)), factors)
    run = chains("two modes", mixture, offered=1.2, boost=6).run(40_000)
    assert_mean(run.statistics["part"] == 1, 0.1)
    assert_mean(run.shares[:, 1], 0.1)
    assert (run.shares == 0).mean() > 0.3


def test_a_chain_that_has_spent_its_gradients_finishes_in_haste():
    patient, hasty = (chains("banana", gradients=most).run(3000) for most in (math.inf, 0))
    assert hasty.statistics["depth"].max() <= 2 < patient.statistics["depth"].max()
    assert hasty.steps < patient.steps / 2


def gradients_for_an_effective_draw(run):
    x = draws_of(run)
    return run.steps * len(x) / min(mixing(column.reshape(4, -1))[1] for column in x.T)


def test_a_transport_map_keeps_the_law_and_saves_gradients():
    whole = Mixture(np.ones(1), np.zeros((1, SIZE)), np.eye(SIZE)[None])
    rough, rng = chains("gentle banana", whole).run(1000), np.random.default_rng(0)
    mixture = split(rough.warp.mixture, rough.points, rough.shares, rng, np.ones(SIZE))
    assert mixture.bends
    run = chains("gentle banana", mixture).run(20_000)
    x = draws_of(run)
    assert_law(x[:, 0], stats.norm())
    assert_law(x[:, 1] - 0.3 * x[:, 0] ** 2, stats.norm(0, 0.05))
    assert gradients_for_an_effective_draw(run) < gradients_for_an_effective_draw(rough) / 3
    for part, z in enumerate(run.warp.places_of(x[:1])[:, 0]):
        written = run.warp.parts[part](z, run.warp.record_size).out
        np.testing.assert_allclose(written[:SIZE], x[0], atol=1e-9)


def test_draws_depend_neither_on_the_cores_nor_on_pauses():
    whole, paused = chains("funnel", cores=1).run(50), chains("funnel", cores=3)
    joined = paused.run(20).then(paused.run(30))
    np.testing.assert_array_equal(joined.z, whole.z)
    np.testing.assert_array_equal(joined.records, whole.records)
    assert joined.gradients == whole.gradients


def test_a_run_stops_at_its_time_limit_and_without_a_start():
    ready = chains("funnel")
    with limited_to(Allowance(deadline=0)), pytest.raises(TimeoutError):
        ready.run(100_000)
    with pytest.raises(NumericalError, match="priors"):
        chains("nowhere")
