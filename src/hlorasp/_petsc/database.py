"""The options of `factorize` in PETSc's options database, as ``-<prefix>pc_hlorasp_<name>``."""

from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Any, get_args, get_type_hints

from .._base.options import Options


def database_options(pc: Any) -> dict[str, Any]:
    """Those that are set for this preconditioner, checked."""
    from petsc4py import PETSc

    prefix = f"{pc.getOptionsPrefix() or ''}pc_hlorasp_"
    database, types = PETSc.Options(prefix), scalar_options()
    for name in database.getAll():
        if name.lower() not in types:
            raise ValueError(f"unknown option -{prefix}{name}; after -{prefix} may come {', '.join(types)}")
    options = {}
    for name, kind in types.items():
        if database.hasName(name):
            value = database.getBool(name) if kind is bool else database.getString(name, "")
            options[name] = _number(value) if kind in (int, float) else value
            try:
                Options.from_keywords({name: options[name]})
            except (TypeError, ValueError) as error:
                raise ValueError(f"-{prefix}{name}: {error}") from None
    return options


@cache
def scalar_options() -> dict[str, type]:
    """The options that one word can give, with the type that it stands for."""
    hints, types = get_type_hints(Options), {}
    for field in fields(Options):
        allowed = (type(field.default), hints[field.name], *get_args(hints[field.name]))
        if scalars := [kind for kind in allowed if kind in (bool, int, float, str)]:
            types[field.name] = scalars[0]
    return types


def _number(word: str) -> int | float | str:
    """A word that is no number is left for `Options` to refuse."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return word
