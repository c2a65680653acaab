"""Formula text: R's habits, and the terms that a formula stands for."""

import ast
import keyword
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from tokenize import TokenError

from patsy import PatsyError
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from hetstats import limits
from hetstats.errors import FormulaError, Note, suggestion
from hetstats.inputs.frames.labels import appearance

ParsedTerm = tuple[str, ...]

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Beyond ASCII, all but spaces can be part of a name: \w alone misses accents and vowel signs.
NAME = r"(?<![\w.)\]])(?:[^\W\d]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*"
TOKEN = re.compile(rf"{STRING}|`[^`]*`|{NAME}|\^|!(?!=)|\s+")
LOGICAL = re.compile(rf"{STRING}|&( ?&)?|\|( ?\|)?")  # patsy puts a space inside && and ||
QUOTED = re.compile(rf"\bQ\(({STRING})\)")
SYMBOL = re.compile(rf"{STRING}|`[^`]*`|\*\*|\S")
# A tilde that follows an operand makes a formula. Any other negates.
TILDE = re.compile(rf"{STRING}|\b(?:and|or|not|in|if|else)\s*~|(?P<formula>[\w)\]]\s*~)")
DOT = re.compile(rf"""{STRING}|(?<![\w.)\]'"])\.(?![\w.])""")
HASH = re.compile(rf"{STRING}|`[^`]*`|#+")
# What follows the # in Stata's a # b: a name, perhaps marked as a factor, and then no other word.
CROSSED_NAME = re.compile(
    r"[ \t]*(?:\w*\(|(?:[ico]|ib\w+)\.)*(?:`([^`]*)`|'([^']*)'|(\w[\w.]*))"
    r"[ \t]*(?:$|[-+*/:#|&^~,)])",
    re.MULTILINE,
)
# What comes before it: a name or a bracket, and not a number or a label.
FACTOR_END = re.compile(r"(?:[^\W\d]\w*|[`)])([ \t]*)\Z")
R_WORDS = {"^": "**", "!": " not ", "as.factor": "factor"}
R_WORDS |= {name: name.replace(".", "_") for name in ("as.numeric", "as.integer", "is.na")}
# A message quotes this much of an expression, which may run to pages.
MOST_QUOTED = 80
# Crossing terms gives each product several times, so this many times the limit may be formed.
MOST_REPEATS = 50
EVERYTHING = "__all_other_columns__"


def quoted(name: str) -> str:
    """The code that stands for a column, whatever its name."""
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


def unquoted(code: str) -> str:
    """Code as a label, with the columns' own names."""
    return QUOTED.sub(lambda match: ast.literal_eval(match.group(1)), code)


def to_r(code: str) -> str:
    """Code from ``from_r`` as an option would be written: with backticks and ``^`` again."""
    return QUOTED.sub(lambda match: f"`{ast.literal_eval(match[1])}`", code.replace("**", "^"))


def without_tilde(text: str) -> str:
    """As fixest and survey write clusters and weights."""
    return text.strip().removeprefix("~").strip()


def shortened(label: str) -> str:
    return label if len(label) <= MOST_QUOTED else label[:MOST_QUOTED] + "..."


def too_deep(label: str) -> FormulaError:
    return FormulaError(
        f"{shortened(label)} is too long, or too deeply nested, for Python to read. Compute it as "
        "a column first."
    )


def without_comments(text: str, columns: Collection[str]) -> str:
    """The text less each comment, which runs from a # to the end of its line."""
    for match in HASH.finditer(text):
        if match.group()[0] != "#":
            continue
        before, after = text[: match.start()], text[match.end() :]
        is_in_name = any(
            "#" in name and text.startswith(name, match.start() - name.index("#"))
            for name in columns
        )
        if not is_in_name and not _could_cross(before, after, columns):
            return without_comments(before + " " + after.partition("\n")[2], columns).strip()
    return text


def _could_cross(before: str, after: str, columns: Collection[str]) -> bool:
    """Whether a # could be Stata's: it touches both sides, or a name of the data follows it."""
    if not (left := FACTOR_END.search(before[-MOST_QUOTED:])):
        return False
    if not left[1] and not after[:1].isspace():
        return True
    if not (right := CROSSED_NAME.match(after)):
        return False
    name = right[1] or right[2] or right[3] or ""
    # Two spaces set a comment off. With fewer, a word that is nearly a name is a misspelt one.
    is_like = not columns or get_close_matches(name, list(columns), cutoff=0.75)
    return name in columns or (len(left[1]) < 2 and bool(is_like))


def check_no_hash(code: str) -> None:
    """Refuse a # that is no comment, after which Python would read no further."""
    if "#" in SYMBOL.findall(code):
        raise FormulaError(
            f"{shortened(unquoted(code))!r} has a #, and what follows it would be lost. Write "
            "Stata's a#b as a:b in a formula and as a * b in an expression, put a name with a # "
            "in backticks, and start a comment with a word that is no name of the data."
        )


def with_r_logic(code: str) -> str:
    """R's & and | bind more loosely than comparisons, as Python's ``and`` and ``or`` do."""
    words = {"&": " and ", "|": " or "}
    return LOGICAL.sub(lambda match: words.get(match.group()[0], match.group()), code).strip()


def split(text: str, operators: str) -> list[str]:
    """The pieces between any of these one-character operators, outside brackets and quotes."""
    depth, cuts = 0, [-1]
    for match in SYMBOL.finditer(text):
        symbol = match.group()
        depth += (symbol in ("(", "[", "{")) - (symbol in (")", "]", "}"))
        if depth == 0 and symbol in tuple(operators):
            cuts.append(match.start())
    ends = [*cuts[1:], len(text)]
    return [text[cut + 1 : end].strip() for cut, end in zip(cuts, ends, strict=True)]


def from_r(text: str, columns: Collection[str]) -> str:
    """Python for R's backticks, ``^``, ``!`` and dotted names, and for keywords as columns."""

    alike = {} if text.isascii() else {appearance(name): name for name in columns}

    def translate(match: re.Match[str]) -> str:
        token = match.group()
        if token.isspace():
            return " "
        if token[0] in "'\"" or token in ("and", "or", "not"):
            return token
        name = token.strip("`")
        name = name if name in columns else alike.get(appearance(name), name)
        if token[0] == "`" or (name in columns and token not in ("^", "!")):
            return quoted(name)
        return R_WORDS.get(token, token)

    return TOKEN.sub(translate, without_comments(text, columns)).strip()


@dataclass
class ParsedTerms:
    """Reads the right-hand side of a formula: patsy's grammar, with the work bounded.

    ``others`` are the columns that ``.`` stands for, and ``taken`` those with another role.
    """

    others: Sequence[str] | None
    taken: Collection[str] = ()
    notes: list[Note] = field(default_factory=list)

    def read(self, node: ParseNode) -> list[ParsedTerm]:
        """The terms of a node of patsy's parse tree, without the intercept."""
        # A long sum is a deep tree: walk down its left side, to stay clear of the recursion limit.
        steps = []
        while node.type in ("+", "-") and len(node.args) == 2:
            steps.append((node.type, node.args[1]))
            node = node.args[0]
        terms = _distinct(self._operand(node))
        for operator, operand in reversed(steps):
            if operator == "-" and operand.type == "ONE":
                raise _no_intercept()
            for key, term in _distinct(self.read(operand)).items():
                if operator == "+":
                    terms.setdefault(key, term)
                elif terms.pop(key, None) is None:
                    self._note_absent(term, terms.values())
        _check_size(len(terms))
        return list(terms.values())

    def _note_absent(self, term: ParsedTerm, terms: Iterable[ParsedTerm]) -> None:
        name = unquoted(":".join(term))
        if len(term) == 1 and name not in self.taken:
            hint = suggestion(name, [unquoted(":".join(own)) for own in terms])
            text = f"'- {name}' takes nothing out of the formula, which has no such term.{hint}"
            self.notes.append(Note(text, doubt=True))

    def _operand(self, node: ParseNode) -> list[ParsedTerm]:
        if node.type == "ONE":
            return []
        if node.type in ("ZERO", "-"):
            raise _no_intercept()
        if node.type == "PYTHON_EXPR":
            return self._factor(node.token.extra)
        if node.type in ("NUMBER", "~"):
            raise FormulaError("A formula has one ~ and no bare numbers; put arithmetic in I().")
        left = self.read(node.args[0])
        if node.type == "+":
            return left
        if node.type == "**":
            return self._power(left, node.args[1])
        right = self.read(node.args[1])
        if node.type == "/":
            return left + _interact([tuple(dict.fromkeys(sum(left, ())))], right)
        return (left + right if node.type == "*" else []) + _interact(left, right)

    def _factor(self, code: str) -> list[ParsedTerm]:
        if len(split(code, "|")) > 1:  # In brackets, as in lme4's (1 | site).
            raise no_bar()
        if code != EVERYTHING:
            return [(quoted(unquoted(code)) if QUOTED.fullmatch(code) else code,)]
        if self.others is None:
            raise FormulaError("The . in a formula stands for the columns of data; pass data.")
        return [(quoted(name),) for name in self.others]

    def _power(self, base: list[ParsedTerm], exponent: ParseNode) -> list[ParsedTerm]:
        power = {"ONE": "1", "NUMBER": exponent.token and exponent.token.extra}.get(exponent.type)
        if not power or not power.isdigit():
            raise FormulaError("A power of terms needs a whole number; for arithmetic use I().")
        if len(base) == 1:
            name = ":".join(base[0])
            self.notes.append(
                Note(
                    f"In a formula {name}**{power} means just {name}. "
                    f"For the power write I({name}**{power}).",
                    doubt=True,
                )
            )
        terms = base
        for _ in range(min(int(power), len(base)) - 1):
            terms = list(_distinct(terms + _interact(terms, base)).values())
            _check_size(len(terms))
        return terms


def _distinct(terms: Iterable[ParsedTerm]) -> dict[frozenset[str], ParsedTerm]:
    result: dict[frozenset[str], ParsedTerm] = {}
    for term in terms:
        result.setdefault(frozenset(term), term)
    return result


def _interact(left: list[ParsedTerm], right: list[ParsedTerm]) -> list[ParsedTerm]:
    _check_size(max(len(left), len(right), len(left) * len(right) // MOST_REPEATS))
    return [tuple(dict.fromkeys(first + second)) for first in left for second in right]


def _check_size(count: int) -> None:
    limits.check(count, limits.TERMS, "terms in the formula", "Use fewer interactions.")


def _no_intercept() -> FormulaError:
    return FormulaError(
        "The formula removes the intercept, and these tests need it: take out the '- 1' or '+ 0'."
    )


def no_bar() -> FormulaError:
    return FormulaError(
        "A | part is read only at the end of HetTest's formula, as fixed effects to absorb: "
        '"y ~ x | site + year". Other tests take a factor as a covariate, C(site). Pass an '
        "instrument as instrument=, and for a logical OR write I(a | b)."
    )


@dataclass(frozen=True)
class Parsed:
    """The code of a formula's outcome, the tree of its terms, and the code after each bar."""

    outcome: str | None
    terms: ParseNode
    after_bars: tuple[str, ...]


def parse(text: object, columns: Collection[str]) -> Parsed:
    """The parts of a formula, or of a right-hand side alone."""
    if not isinstance(text, str):
        raise FormulaError(f'A formula is text such as "y ~ x1 + x2", not a {type(text).__name__}.')
    code = DOT.sub(lambda m: EVERYTHING if m.group() == "." else m.group(), from_r(text, columns))
    if sum(bool(match["formula"]) for match in TILDE.finditer(code)) > 1:
        raise FormulaError(
            f"The formula {text!r} has a second ~. For an instrument, list only the covariates, "
            'and pass treat="d", instrument="z".'
        )
    *left, right = split(code, "~")
    right, *after_bars = split(right, "|")
    check_no_hash(main := " ~ ".join([*left, right]))
    try:
        tree = parse_formula(main)
    except (PatsyError, SyntaxError, AssertionError, ValueError, TokenError) as error:
        reason = getattr(error, "message", "it is not valid Python")
        raise FormulaError(f"Cannot read the formula {text!r}: {reason}.") from None
    if len(tree.args) == 1:
        return Parsed(None, tree.args[0], tuple(after_bars))
    if tree.args[0].type != "PYTHON_EXPR":
        raise FormulaError(
            f"The left side of {text!r} must be one outcome; put arithmetic in I(), as in "
            "I(after - before)."
        )
    return Parsed(tree.args[0].token.extra, tree.args[1], tuple(after_bars))
