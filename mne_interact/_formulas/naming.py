"""Stand-ins for column names that Python or formulaic would take for something else.

formulaic sees only the stand-ins, and users only their own names.
"""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from formulaic.transforms import TRANSFORMS

_TOKEN = re.compile(
    r"""\bQ\(\s*(?P<mark>['"])(?P<quoted>.+?)(?P=mark)\s*\)
    | '[^']*' | "[^"]*"
    | `(?P<ticked>[^`]+)`
    | (?<![\w.])(?P<bare>[^\W\d][\w.]*)(?P<call>\s*\()?
    | [(){},]""",
    re.VERBOSE,
)
_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "True", "False", "None"}


@dataclass(frozen=True)
class StandIns:
    """A formula's text with stand-ins, and what each stands for."""

    text: str
    columns: dict[str, str]  # by stand-in
    spellings: dict[str, str]  # by stand-in, as the user wrote it

    def column(self, name: str) -> str:
        """Give the column behind a variable of the text."""
        return self.columns.get(name, name)

    def restore(self, code: str, *, sanitised: bool = False) -> str:
        """Write an expression in the user's names, or as formulaic sanitises those."""
        for stand_in, name in self.columns.items():
            spelling = self.spellings[stand_in]
            if sanitised:
                spelling = re.sub(r"^(?=\d)|\W", "_", name)
            code = code.replace(repr(stand_in), repr(name)).replace(stand_in, spelling)
        return code


def with_stand_ins(text: str, known: Collection[str]) -> StandIns:
    """Replace the awkward names among a formula's quoted and ``known`` columns."""
    prefix = "column"
    while prefix in text:
        prefix += "x"
    stand_ins: dict[str, str] = {}
    spellings: dict[str, str] = {}
    calls: list[str] = []  # the function of each open bracket, plus "," after a comma

    def stand_in(name: str, spelling: str) -> str:
        alias = stand_ins.setdefault(name, f"{prefix}{len(stand_ins)}_")
        if spelling:
            spellings.setdefault(alias, spelling)
        return alias

    def replace(match: re.Match[str]) -> str:
        token = match[0]
        if name := match["quoted"] or match["ticked"]:
            if not _is_awkward(name):
                return token
            if match["quoted"]:
                return f"Q({stand_in(name, '')!r})"
            return stand_in(name, token)
        if name := match["bare"]:
            head = name if name in known and not match["call"] else name.split(".")[0]
            is_column = (
                head in known and _is_awkward(head) and _is_value(match, head, calls)
            )
            calls.extend([name] * bool(match["call"]))
            return stand_in(head, head) + token[len(head) :] if is_column else token
        if token in "({":
            calls.append(token)
        elif token in ")}" and calls:
            calls.pop()
        elif token == "," and calls:
            calls[-1] = calls[-1].rstrip(",") + ","
        return token

    replaced = _TOKEN.sub(replace, text)
    columns = {alias: name for name, alias in stand_ins.items()}
    return StandIns(replaced, columns, columns | spellings)


def _is_awkward(name: str) -> bool:
    return (
        not name.isidentifier()
        or keyword.iskeyword(name)
        or name in TRANSFORMS
        or hasattr(builtins, name)
        or name == "Intercept"
        or name.startswith("_")
        or unicodedata.normalize("NFKC", name) != name  # Python would, as for µV
    )


def _is_value(match: re.Match[str], name: str, calls: list[str]) -> bool:
    """Tell a variable from a function, a keyword or a contrast of the same name."""
    before = match.string[: match.start()].rstrip()[-1:]
    after = match.string[match.start() + len(name) :].lstrip()
    if after[:1] == "(" or re.match(r"=(?!=)", after):
        return False
    if after[:1] == ".":
        return name not in ("np", "contr")
    if calls and (calls[-1] == "C," or calls[-1].endswith("astype")):
        return False
    in_python = any(call != "(" for call in calls)
    alone = before == "(" and after[:1] in ",)"
    return name not in _OPERATORS or not in_python or alone
