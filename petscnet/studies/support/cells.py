"""Text for a CSV file, which a spreadsheet does not run and petscnet still takes as a value."""

import os
from typing import Any

from petscnet.settings.options import DECLARED
from petscnet.settings.values import NUMBER, _split_list, fields

_STARTS_A_FORMULA = tuple("=+-@")


def as_cell(column: str, value: Any) -> Any:
    text = value.strip() if isinstance(value, str) else ""
    if not text.startswith(_STARTS_A_FORMULA) or NUMBER.fullmatch(text):
        return value
    first, *rest = _split_list(text)
    if os.path.exists(first):
        return f"./{text}"
    if _is_expression(column, first):
        return ",".join([f"({first})", *rest])
    return text[1:] if text[0] == "+" and NUMBER.fullmatch(first) else f"'{text}"


def _is_expression(column: str, text: str) -> bool:
    option = DECLARED.get(column.lower())
    if not (option and "FIELD" in option.metadata["value"]):
        return False
    try:
        return isinstance(fields(text)[0], str)
    except ValueError:
        return False
