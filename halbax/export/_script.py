"""Objects of other libraries, described once, and then either built or written as Python text."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from halbax._errors import import_extra


@dataclass(frozen=True)
class Call:
    """`module.function(*arguments, **keywords)`, of plain values and of other calls."""

    module: str
    function: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def built(value: Any) -> Any:
    """The object that a call stands for, or a list of them."""
    if isinstance(value, list):
        return list(map(built, value))
    if not isinstance(value, Call):
        return value
    function = getattr(import_extra(value.module, "export"), value.function)
    keywords = {key: built(x) for key, x in value.keywords.items()}
    return function(*map(built, value.arguments), **keywords)


def script(value: Call | list[Call], name: str, comments: Iterable[str]) -> str:
    """A Python module that binds the object to `name`, with underscores for its dots."""
    head = "".join(f"# {line}\n" for line in comments)
    imports = "".join(f"import {module}\n" for module in sorted(_modules(value)))
    return f"{head}{imports}\n{name.replace('.', '_')} = {_source(value, '')}\n"


def _modules(value: Any) -> set[str]:
    if isinstance(value, Call):
        return {value.module} | _modules([*value.arguments, *value.keywords.values()])
    return set().union(*map(_modules, value)) if isinstance(value, list) else set()


def _source(value: Any, indent: str) -> str:
    inner = indent + "    "
    if isinstance(value, Call):
        items = [_source(argument, inner) for argument in value.arguments]
        items += [f"{key}={_source(x, inner)}" for key, x in value.keywords.items()]
        opening, closing = f"{value.module}.{value.function}(", ")"
    elif isinstance(value, list):
        items, opening, closing = [_source(item, inner) for item in value], "[", "]"
    else:
        return repr(value)
    if len(line := opening + ", ".join(items) + closing) <= 80:
        return line
    rows = [f"{item}," for item in items]
    if isinstance(value, list) and isinstance(value[0], float):
        rows = textwrap.wrap(" ".join(rows), 80, break_on_hyphens=False)
    return "\n".join([opening, *(inner + row for row in rows), indent + closing])
