"""The compiled loop of one chain, which samples a sum of densities, q(z) = Σ_k q_k(z).

Its state is z and a part k. Each transition moves z under q_k alone, and then draws k given z. A
step thus costs one part's gradient however many parts there are, and each part has a step size and
a metric of its own. A library's sampler cannot do that, since its density is fixed for a whole run.
"""

import math
from typing import Any

from predprey.compiler import vectors
from predprey.compiler.control import Buffer, Variable, loop, repeat, when
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Routine
from predprey.compiler.scalars import (
    Scalar,
    all_of,
    any_of,
    equal,
    exp,
    log,
    maximum,
    negation,
    sqrt,
    where,
)
from predprey.compiler.special import Random
from predprey.inference.samplers.native.leapfrog import TERM, Leapfrog, Metric, Point
from predprey.inference.samplers.native.trajectory import Trajectory
from predprey.inference.samplers.native.umbrella import log_boost

# z has `size` coordinates, and the metric is a full matrix over the first `dense` of them.
# A target acceptance rate of 0 leaves the step sizes as they are. Another thread may set `stop`.
# A chain that has spent its `allowance` of gradients makes only hasty transitions.
SETTINGS = Layout(
    **dict.fromkeys(("size", "dense", "outputs", "count"), ()),
    **dict.fromkeys(
        ("most_places", "most_cuts", "short_share", "target_accept", "allowance", "stop"), ()
    ),
)
# What a chain carries from one call to the next, beside z and the step sizes.
STATE = Layout(seed=(), part=(), transitions=(), kept=(), spent=())
STEP = Layout(log_size=(), visits=())  # for each part
STATISTICS = Layout(
    **dict.fromkeys(("diverging", "maxdepth_reached", "depth", "n_steps", "part"), ()),
    **dict.fromkeys(("energy", "step_size", "mean_tree_accept"), ()),
)

_JITTER = 0.15  # of the step size, so that no trajectory keeps time with the posterior
_GAIN = 2.0  # of the first change to a log step size; later ones shrink


def _next_part(terms: Buffer, parts: Scalar, part: Scalar, random: Random) -> Any:
    """Propose another part by its share, as in Liu (1996). That moves oftener than a plain draw."""
    top, others = Variable(-math.inf), Variable()
    with repeat(parts) as index:
        top.set(maximum(top.get(), terms[index]))
    with repeat(parts) as index:
        terms[index] = exp(terms[index] - top.get())
        others.add(where(equal(index, part), 0.0, terms[index]))
    left, proposed = Variable(random.uniform() * others.get()), Variable(part)
    with repeat(parts) as index:
        share = where(equal(index, part), 0.0, terms[index])
        proposed.set(where(all_of(left.get() > 0, share > 0), index, proposed.get()))
        left.add(-share)
    rest = others.get() + terms[part] - terms[proposed.get()]
    return where(random.uniform() * rest < others.get(), proposed.get(), part)


def _transitions(arguments: Arguments) -> None:
    """Goes on from the z that is given as `x`, until it has kept `count` draws.

    For each it writes z, the statistics, and every part's record. It writes their gradients too,
    unless that array is empty.

    To save gradients, each other part is offered as the next one only by its `chances`. Given those
    that were, a part's probability is in proportion to its density over its chance. So that is the
    term in its record, and a part that was not offered has a term of zero. A warm-up adds
    `favours` to the terms, so that the light parts are visited often enough to be tuned.
    """
    links, chances, favours, umbrella, metrics, given, *of_chain = arguments.data(12)
    state, steps, zs, records, slopes, statistics = of_chain
    settings, begun = SETTINGS.read(given), STATE.read(state)
    size, parts, width = settings["size"], links.size / 2, 1 + settings["outputs"]
    random, part, length = Random(begun["seed"]), Variable(begun["part"]), 2 * size + width
    trajectory, terms = Trajectory(settings, random), Buffer.scratch(parts, False)
    memory, kept, gradients = Buffer.scratch(parts * length, False), Variable(), Variable()
    spent = Variable(begun["spent"])  # on the draws that were kept, and on those before them

    def point(index: Scalar) -> Point:
        return Point(memory.at(index * length), size, length)

    def goes_on() -> Scalar:
        return all_of(kept.get() < settings["count"], negation(SETTINGS.read(given)["stop"]))

    vectors.copy(Buffer(arguments.x.address), point(begun["part"]).z, size)
    point(begun["part"]).evaluate(links.at(2 * begun["part"]))
    with loop(goes_on) as lap:
        random.jump(begun["transitions"] + lap)
        k, row = part.get(), kept.get()  # a draw that is not kept is written over by the next
        tuning, draw = STEP.read(steps.at(k * STEP.size)), point(k)
        step = exp(tuning["log_size"] + _JITTER * (2 * random.uniform() - 1))
        metric = Metric(metrics, k, size, settings["dense"])
        found = trajectory.move(
            draw,
            Leapfrog(links.at(2 * k), metric, size, gradients),
            step,
            random.uniform() < settings["short_share"],
            spent.get() >= settings["allowance"],
        )
        with when(settings["target_accept"] > 0):
            surplus, visits = (
                found["mean_tree_accept"] - settings["target_accept"],
                tuning["visits"],
            )
            size_now = tuning["log_size"] + _GAIN * surplus / sqrt(visits + 1)
            STEP.write(steps.at(k * STEP.size), log_size=size_now, visits=visits + 1)
        STATISTICS.write(statistics.at(row * STATISTICS.size), **found, step_size=step, part=k)
        vectors.copy(draw.z, zs.at(row * size), size)
        with repeat(parts) as index:
            is_offered = any_of(equal(index, k), random.uniform() < chances[index])
            with when(negation(equal(index, k))):
                point(index).become(draw)
                with when(is_offered):
                    point(index).evaluate(links.at(2 * index))
            record = records.at((row * parts + index) * width)
            vectors.copy(point(index).record, record, width)
            term = record[TERM] - log(chances[index]) + favours[index]
            terms[index] = record[TERM] = where(is_offered, term, -math.inf)
            with when(slopes.size > 0):
                vectors.copy(point(index).slope, slopes.at((row * parts + index) * size), size)
        part.set(_next_part(terms, parts, k, random))
        with when(log(random.uniform()) < -log_boost(umbrella, draw.z)[0]):
            kept.add(1)
            spent.add(gradients.get())
            gradients.set(0.0)
        done = {"transitions": begun["transitions"] + lap + 1, "kept": begun["kept"] + kept.get()}
        STATE.write(state, part=part.get(), spent=spent.get(), **done)


TRANSITIONS = Routine(_transitions)
