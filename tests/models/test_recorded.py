"""The densities agree with those that release e0a2818 gave, for every option of every family."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import predprey as pp
from predprey.data import Labels
from predprey.inference.sampling.density import Density

CASES = json.loads((Path(__file__).parent / "recorded" / "e0a2818.json").read_text())


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: case["options"].get("system", case["model"])
)
def test_the_log_density_and_its_gradient_are_unchanged(case):
    kind = getattr(pp, case["model"])
    table = kind.table_type.from_arrays(
        {k: np.array(v) for k, v in case["table"].items()}, Labels()
    )
    model = kind(table, **case["options"] | {"priors": case["priors"]})
    if case["guide"]:  # it sets the innovations' coordinates, and comes from a numerical search
        names = "caught", "marked", "reference", "precision", "pull", "floor"
        stand_in, parts = model.guide.stand_in, np.hsplit(np.array(case["guide"]), len(names))
        columns = stand_in.columns | dict(zip(names, parts, strict=True))
        model.guide = replace(model.guide, stand_in=replace(stand_in, columns=columns))
    density = Density(model)

    def flat(named):
        return np.hstack(
            [named.get(name, []) for name in (*density.coordinates.shapes, model.latent)]
        )

    # Only a deterministic solve adapts its steps, and has an error of its own.
    solved = case["model"] == "OdeModel" and not case["options"]["process_noise"]
    for recorded in case["points"]:
        value, gradient, _ = density.bound(flat(recorded["point"]), density.outputs.size)
        expected = flat(recorded["gradient"])
        assert value == pytest.approx(
            recorded["log_density"], rel=1e-5 if solved else 1e-9, abs=1e-3 * solved
        )
        np.testing.assert_allclose(
            gradient, expected, atol=(1e-4 if solved else 1e-8) * np.abs(expected).max()
        )
