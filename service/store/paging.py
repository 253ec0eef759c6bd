"""Lists, newest first, paged by a cursor that stays valid as rows come and go."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

CURSOR_PATTERN = "^[0-9]{1,18}$"


def page_of(
    connection: sa.Connection,
    query: sa.Select[Any],
    number: sa.ColumnElement[int],
    limit: int,
    cursor: str | None,
) -> tuple[Sequence[sa.RowMapping], str | None]:
    """A page of rows, and the cursor of the next one if there is one."""
    if cursor is not None:
        query = query.where(number < int(cursor))
    rows = connection.execute(query.order_by(number.desc()).limit(limit + 1)).mappings().all()
    return rows[:limit], str(rows[limit - 1]["number"]) if rows[limit:] else None
