"""Which column of a table plays which role."""

import re
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from dmpframe.errors import InputError, suggestion

#: For each role, the other names that its column goes by.
_ALIASES = {
    "source": "from src origin sender tail ego parent infector fromnodeid i u",
    "target": "to dst dest destination receiver recipient head alter child infectee tonodeid j v",
    "contacts": "count ncontacts",
    "cascade": "outbreak episode run simulation item meme hashtag",
    "node": "user person individual vertex agent",
    "time": "t timestamp date datetime step timestep day week month year second seconds onset",
    "earliest": "",
    "latest": "",
    "recovery": "recovered",
    "end": "",
}
#: Names that have the role only if no column has a usual one.
_RARER = {
    "node": "id|(case|patient|subject|respondent|participant|host|animal|actor)(id|no|number)?",
    "time": r"\w*onset\w*|toa|inftime|(epi|iso|mmwr|year)week|yearmonth|createdat",
    "source": r"(infector|infectedby|source)\w*",
}
_NAMES = {role: {role, role + "s", *aliases.split()} for role, aliases in _ALIASES.items()}
#: Words that can stand beside a name without changing its meaning, as in "source_id".
_FILLERS = {"id", "name", "label", "no", "number", "index", "of", "at"}
_QUALIFIERS = {
    "source": {"node", "vertex", "user"},
    "target": {"node", "vertex", "user"},
    "time": {"activation", "infection", "adoption", "contact", "activated"},
    "recovery": {"time", "date", "step"},
    "end": {"time", "date", "step"},
    "earliest": {"time", "date", "step"},
    "latest": {"time", "date", "step"},
}
_PARTNERS = {"1": "2", "a": "b", "i": "j", "x": "y"}


def fold(name: Hashable) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def plays(name: Hashable, role: str) -> bool:
    """Whether a column of this name usually has this role."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*\)", "", str(name)))
    words = set(re.findall(r"[^\W_]+", spaced.casefold())) - _FILLERS
    usual = _NAMES.get(role, {role})
    qualified = bool(words & usual) and words <= usual | _QUALIFIERS.get(role, set())
    return qualified or bool({fold(name), fold(name).removesuffix("id")} & usual)


def may_play(name: Hashable, role: str) -> bool:
    """Whether a column of this name has this role, for want of a better."""
    return plays(name, role) or bool(role in _RARER and re.fullmatch(_RARER[role], fold(name)))


def _is_called(name: Hashable, role: str) -> bool:
    return fold(name) == role


def is_role_name(name: Hashable) -> bool:
    return any(plays(name, role) for role in _NAMES)


def is_position(column: str) -> bool:
    return column.isdecimal() and int(column) > 0


def find_roles(
    names: Sequence[Hashable],
    roles: Sequence[str],
    given: Mapping[str, str],
    where: str,
    *,
    has_flag: bool = True,
) -> dict[str, int]:
    """The position of each role that is ``given`` a column, or has one under a usual name.

    ``has_flag`` says whether ``--columns`` reaches this table, so that it can be advised.
    """
    found = {role: _position(names, role, column, where) for role, column in given.items()}
    if len(set(found.values())) < len(found):
        raise InputError(f"columns: two roles have the same column in {dict(given)}.")
    for fits in (_is_called, plays, may_play):
        for role in [role for role in roles if role not in found]:
            free = [k for k in range(len(names)) if k not in found.values()]
            fitting = [k for k in free if fits(names[k], role)]
            if len(fitting) > 1:
                first, second = fitting[:2]
                distinct = names[first] != names[second]
                choice = column_choice(names, first) if distinct else first + 1
                advice = f"Choose one, as in --columns {_as_typed(role, roles)}={choice}."
                if not has_flag:
                    advice = f'Call the one that is meant "{role}", and no other.'
                raise InputError(
                    f'{where}: both "{names[first]}" and "{names[second]}" could be the {role}. '
                    + advice
                )
            if fitting:
                found[role] = fitting[0]
    return found


def column_choice(names: Sequence[Hashable], position: int) -> str:
    """How to name a column in ``--columns``: by its name if a shell leaves that alone."""
    name = str(names[position])
    return name if re.fullmatch(r"[^\W\d][\w.-]*", name) else str(position + 1)


def _as_typed(role: str, roles: Sequence[str]) -> str:
    """One ``--columns`` serves both files, so the time of a contact has a name of its own."""
    return "contact_time" if role == "time" and "source" in roles else role


def with_index_as_columns(
    frame: pd.DataFrame, roles: Sequence[str], given: Mapping[str, str]
) -> pd.DataFrame:
    """Move the index into the table if it holds a role, as it does after ``groupby``."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    lacking = [role for role in roles if not any(plays(name, role) for name in frame)]
    useful = any(
        name in given.values() or any(may_play(name, role) for role in lacking) for name in levels
    )
    several = frame.index.nlevels > 1 and roles[0] in lacking and len(levels) > 1
    return frame.reset_index(levels).reset_index(drop=True) if useful or several else frame


def _position(names: Sequence[Hashable], role: str, column: str, where: str) -> int:
    texts = [str(name) for name in names]
    if column in texts:
        return texts.index(column)
    if is_position(column) and int(column) <= len(names):
        return int(column) - 1
    if fold(column) and fold(column) in (folded := [fold(name) for name in names]):
        return folded.index(fold(column))
    raise InputError(
        f'{where}: there is no column "{column}" for the {role}. {listed(names)}'
        + suggestion(column, texts)
    )


def listed(names: Sequence[Hashable]) -> str:
    shown = ", ".join(f'"{str(name)[:40]}"' for name in names[:12])
    return f"The columns are {shown}{', …' if len(names) > 12 else '.'}"


def require_roles(
    found: Mapping[str, int], roles: Sequence[str], names: Sequence[Hashable], where: str
) -> None:
    """Refuse a table that lacks a column for one of ``roles``."""
    if missing := [role for role in roles if role not in found]:
        free = [str(name) for k, name in enumerate(names) if k not in found.values()]
        example = ",".join(f"{_as_typed(role, roles)}=NAME" for role in missing)
        raise InputError(
            f'{where}: there is no column "{missing[0]}". {listed(names)} Add it, or name it '
            f"with --columns {example}.{suggestion(missing[0], free)}"
        )


def first_pair(names: Sequence[Hashable]) -> tuple[int, int] | None:
    """The positions of two names that go together as "state1" and "state2" do."""
    folded = [fold(name) for name in names]
    for position, name in enumerate(folded):
        partner = name[:-1] + _PARTNERS.get(name[-1:], "?")
        if len(name) > 2 and partner in folded:
            return position, folded.index(partner)
    return None


def note_roles(
    found: Mapping[str, int], names: Sequence[Hashable], given: Mapping[str, str]
) -> str:
    """Say which columns were taken for a role under another name."""
    taken = [
        f'"{names[k]}" as the {role}'
        for role, k in found.items()
        if role not in given and fold(names[k]) != role
    ]
    return f"Read {', '.join(taken)}." if taken else ""
