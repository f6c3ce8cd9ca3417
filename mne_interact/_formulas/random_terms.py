"""lme4's syntax for random effects, split off a formula."""

import re
from dataclasses import dataclass

_CLOSING = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class RandomTerm:
    """``(effects | group)``, or with ``||`` if not ``correlated``."""

    effects: str
    group: tuple[str, ...]  # the columns whose combinations are its levels
    correlated: bool

    @property
    def name(self) -> str:
        """The grouping factor's name."""
        return ":".join(self.group)


def split_formula(formula: str) -> tuple[str, list[RandomTerm]]:
    """Separate the fixed part from the random terms, and expand ``a/b``."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'x + (1 | subject)', got {formula!r}."
        )
    fixed, terms = "", []
    pieces = _split(_split(formula, "~")[-1], "+-", keep=True)
    for piece in pieces:
        body = piece.lstrip("+").strip()
        sides = _split(body[1:-1], "|") if _is_enclosed(body) else [body]
        if len(sides) == 1:
            if "|" in re.sub(r"`[^`]*`|\w\([^()]*\)|\{[^}]*\}", "", piece):
                raise ValueError(
                    f"The term {body!r} is misplaced. Add each random term on its own "
                    "and in parentheses, as in 'x + (1 + x | subject)'."
                )
            fixed += piece
            continue
        is_blank = not sides[0].strip() or not sides[-1].strip()
        if is_blank or sides[1:-1] not in ([], [""]):
            raise ValueError(f"The term {body!r} must read '(effects | group)'.")
        group: tuple[str, ...] = ()
        for nested in _split(sides[-1], "/"):
            group += tuple(_column(name, body) for name in _split(nested, ":"))
            terms.append(RandomTerm(sides[0].strip(), group, len(sides) == 2))
    fixed = fixed.strip().lstrip("+").strip()
    return f"1 {fixed}".strip() if fixed[:1] in ("", "-") else fixed, terms


def _split(text: str, signs: str, *, keep: bool = False) -> list[str]:
    """Split at the signs that are outside all brackets and quotes."""
    pieces = [""]
    awaited: list[str] = []
    for char in text:
        if awaited and char == awaited[-1]:
            awaited.pop()
        elif awaited and awaited[-1] in "`'\"":
            pass
        elif char in "([{`'\"":
            awaited.append(_CLOSING.get(char, char))
        elif not awaited and char in signs:
            pieces.append(char * keep)
            continue
        pieces[-1] += char
    if awaited:
        raise ValueError(f"{text.strip()!r} lacks a closing {awaited[-1]!r}. Add it.")
    return pieces


def _is_enclosed(text: str) -> bool:
    return text[:1] + text[-1:] == "()" and len(_split(text, ":*/")) == 1


def _column(text: str, term: str) -> str:
    match = re.fullmatch(r"`([^`]+)`|([\w.]+)", text.strip())
    if not match:
        raise ValueError(
            f"The group of {term!r} must be a column, or columns joined by ':' or '/'. "
            "Give crossed groups a term each, and put other names in backticks."
        )
    return match[1] or match[2]
