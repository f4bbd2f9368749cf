"""Set a line of a model's equations as MathML, which browsers show with no script and no network.

A line is written as in a system file, and may have words among its terms: `count ~ Poisson(mean)`.
Browsers do not break MathML across lines, so each term is a `<math>` of its own.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from markupsafe import Markup, escape

_GREEK_NAMES = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu rho sigma tau phi omega"
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεηθκλμνρστφω", strict=True))
_SIGNS = {"-": "−", "*": "·", "~": "∼", "'": "′"}
_PRODUCTS = ("*", "·", "×")
_IS_AN_EQUATION = re.compile(r" (=|~|gains) ")
_NUMBER = r"\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_WORD = "|".join(
    [
        r"(?<=[\w~] )[a-z]{3,}(?:-[a-z]{3,})+(?=[ ,]|$)",  # a hyphen that is no minus
        r"(?<=[a-z] )a (?!gains)[a-z]{2,}",  # an article that is no parameter
        r"[^\W\d²][^\W²]*(?:'s\b|'(?= [a-z])|:\w+)?(?:\[[^\]]*\])?",  # a name, as in the summary
    ]
)
_WIDEST_BRACKET = 28  # letters; a wider one may be broken across lines


@dataclass(frozen=True)
class _Piece:
    """One element of MathML.

    Attributes:
        text: The part of the line that it stands for.
        kind: One of word, operand, sign and space.
        inner: What stands inside, if it is a pair of brackets.
    """

    mathml: str
    text: str
    kind: str = "operand"
    inner: tuple["_Piece", ...] | None = None


def typeset(line: str, names: Iterable[str] = ()) -> Markup:
    """The line as HTML. Each of the `names` is one symbol, whatever letters it holds."""
    if not _IS_AN_EQUATION.search(line):
        return escape(line)
    odd = sorted((name for name in names if name and not name.isidentifier()), key=len)
    known = "".join(rf"(?<![\w.]){re.escape(name)}(?![\w.])|" for name in reversed(odd))
    tokens = re.finditer(rf"(?P<word>{known}{_WORD})|(?P<number>{_NUMBER})|\s+|.", line)
    terms = [""]
    for piece in _unbracketed(_row(tokens)):
        if piece.kind == "space":
            terms.append("")
        elif piece.text in ("*", "·"):
            terms += [terms.pop() + piece.mathml, "<wbr>", ""]
        else:
            terms[-1] += piece.mathml
    html = " ".join(x if x == "<wbr>" else f'<math displaystyle="true">{x}</math>' for x in terms)
    return Markup(html.replace(" <wbr> ", "<wbr>"))


def _row(tokens: Iterator[re.Match[str]], is_in_brackets: bool = False) -> list[_Piece]:
    """The pieces up to the end of the line, or up to the closing bracket."""
    pieces: list[_Piece] = []
    for token in tokens:
        text = token[0]
        if text == ")" and is_in_brackets:
            break
        if text == "(":
            pieces.append(_bracketed(_row(tokens, is_in_brackets=True)))
        elif token["word"]:
            pieces.append(_Piece(_symbol(text), text, "word"))
        elif token["number"]:
            pieces.append(_Piece(f"<mn>{text}</mn>", text))
        elif text.isspace():
            pieces.append(_Piece('<mspace width="0.3em"/>', " ", "space"))
        else:
            pieces.append(_sign(text))
    return _with_fractions(_with_powers(_with_calls(pieces)))


def _sign(text: str) -> _Piece:
    gap = "0.08em" if text in ("*", "·") else "0"
    shown = escape(_SIGNS.get(text, text))
    return _Piece(f'<mo lspace="{gap}" rspace="{gap}" stretchy="false">{shown}</mo>', text, "sign")


def _symbol(name: str) -> str:
    """Greek names become their letters, and the digits after a letter its subscript."""
    stem = name.rstrip("0123456789")
    if stem != name and (stem in _GREEK or len(stem) == 1):
        return f"<msub>{_symbol(stem)}<mn>{name.removeprefix(stem)}</mn></msub>"
    return f"<mi>{escape(_GREEK.get(name, name))}</mi>"


def _joined(pieces: Iterable[_Piece]) -> _Piece:
    mathml, text = "", ""
    for piece in pieces:
        mathml, text = mathml + piece.mathml, text + piece.text
    return _Piece(f"<mrow>{mathml}</mrow>", text)


def _bracketed(inner: list[_Piece]) -> _Piece:
    row = _joined(inner)
    stretchy = str("<mfrac>" in row.mathml).lower()
    left, right = (f'<mo stretchy="{stretchy}">{bracket}</mo>' for bracket in "()")
    return _Piece(f"<mrow>{left}{row.mathml}{right}</mrow>", f"({row.text})", inner=tuple(inner))


def _bare(pieces: list[_Piece]) -> str:
    """The MathML of a numerator, a denominator or an exponent, which needs no outer brackets."""
    only = pieces[0]
    is_bracket = len(pieces) == 1 and only.inner is not None and only.text.startswith("(")
    return _joined((only.inner or ()) if is_bracket else pieces).mathml


def _with_calls(pieces: list[_Piece]) -> list[_Piece]:
    """Join each function to its arguments."""
    found: list[_Piece] = []
    for piece in pieces:
        if piece.inner is not None and found and found[-1].kind == "word":
            call = _joined([found.pop(), piece])
            piece = _Piece(call.mathml, call.text, inner=piece.inner)
        found.append(piece)
    return found


def _is_operand(piece: _Piece) -> bool:
    return piece.kind in ("word", "operand")


def _with_powers(pieces: list[_Piece]) -> list[_Piece]:
    """Powers are joined from the right, as a^b^c means a^(b^c)."""
    found: list[_Piece] = []
    for piece in reversed(pieces):
        after = [later.text for later in found[:1]]
        if _is_operand(piece) and after == ["²"]:
            found.pop(0)
            piece = _Piece(f"<msup>{piece.mathml}<mn>2</mn></msup>", f"{piece.text}²")
        elif _is_operand(piece) and after == ["^"] and found[1:] and _is_operand(found[1]):
            _, power, *found = found
            mathml = f"<msup>{piece.mathml}{_bare([power])}</msup>"
            piece = _Piece(mathml, f"{piece.text}^{power.text}")
        found.insert(0, piece)
    return found


def _with_fractions(pieces: list[_Piece]) -> list[_Piece]:
    """Each stroke takes the product before it over the one operand after it."""
    found: list[_Piece] = []
    pending = list(pieces)
    while pending:
        piece = pending.pop(0)
        before = found[:-1] if found and found[-1].kind == "space" else found
        after = pending[1:] if pending and pending[0].kind == "space" else pending
        if piece.text == "/" and before and after and all(map(_is_operand, (before[-1], after[0]))):
            start = _start_of_product(before)
            above, (below, *pending) = before[start:], after
            mathml = f"<mfrac>{_bare(above)}{_bare([below])}</mfrac>"
            found, piece = before[:start], _Piece(mathml, f"{_joined(above).text}/{below.text}")
        found.append(piece)
    return found


def _start_of_product(pieces: list[_Piece]) -> int:
    """Where the last product starts. Words that follow each other are one name."""
    start = len(pieces) - 1
    while start >= 2 and _is_operand(pieces[start - 2]):
        left, between, right = pieces[start - 2 : start + 1]
        is_phrase = between.kind == "space" and left.kind == right.kind == "word"
        if not (is_phrase or between.text in _PRODUCTS):
            break
        start -= 2
    return start


def _unbracketed(pieces: Iterable[_Piece]) -> Iterator[_Piece]:
    """The pieces, with wide brackets taken apart so that a line may break inside them."""
    for piece in pieces:
        if piece.inner is None or len(piece.text) <= _WIDEST_BRACKET:
            yield piece
            continue
        if function := piece.text.removesuffix(f"({_joined(piece.inner).text})"):
            yield _Piece(_symbol(function), function, "word")
        yield from (_sign("("), *_unbracketed(piece.inner), _sign(")"))
