from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from predprey.dynamics import expressions
from predprey.report.mathematics import typeset

NAMES = {"alpha": "α", "x": "x", "brown hare": "brown hare"}
TREES = st.recursive(
    st.sampled_from([["var", 0], ["var", 1], ["var", 2], 2.0, 0.5, 1e-05]),
    lambda parts: st.one_of(
        st.tuples(st.sampled_from(["add", "mul", "pow"]), parts, parts).map(list),
        st.tuples(parts, parts).map(lambda x: ["mul", x[0], ["pow", x[1], -1.0]]),
        st.tuples(parts, parts).map(lambda x: ["add", x[0], ["mul", -1.0, x[1]]]),
        parts.map(lambda x: ["tanh", x]),
    ),
    max_leaves=12,
)


def read_aloud(element):
    """MathML as Python, by what a reader would see."""
    parts = [read_aloud(child) for child in element]
    if element.tag in ("mfrac", "msup"):
        above, below = parts
        return f"(({above}){'/' if element.tag == 'mfrac' else '**'}({below}))"
    if element.tag == "mn":
        return f"number({element.text})"
    text = (element.text or "").translate(str.maketrans("−·", "-*"))
    return text.strip().replace(" ", "_") + "".join(parts)


def parsed(line, names=()):
    return ElementTree.fromstring(f"<p>{typeset(line, names)}</p>".replace("<wbr>", ""))


@given(TREES)
def test_what_is_shown_has_the_equations_value(tree):
    values = list(np.array([0.7, 1.3, 2.9]))
    shown = read_aloud(parsed(f"y = {expressions.written(tree, list(NAMES))}", NAMES))
    known = {name.replace(" ", "_"): x for name, x in zip(NAMES.values(), values, strict=True)}
    with np.errstate(all="ignore"):
        value = eval(shown.removeprefix("y="), known | {"tanh": np.tanh, "number": np.float64})
        expected = expressions.evaluate(tree, values, expressions.NUMERIC)
    assert value == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True)


def test_a_quotient_is_a_fraction_without_its_brackets():
    (fraction,) = parsed("kill = beta*prey/(prey + w2)").iter("mfrac")
    assert ["".join(part.itertext()) for part in fraction] == ["β·prey", "prey+w2"]


def test_sentences_and_a_users_names_stay_text():
    assert typeset("event at 2020-01-01 in unit warm/2") == "event at 2020-01-01 in unit warm/2"
    name = "<b>a/b-c</b>"
    line = parsed(f"growth per head of {name} gains 2", [name])
    assert name in [symbol.text for symbol in line.iter("mi")]
    assert "<script" not in typeset("x = <script>") + typeset("<script>")
