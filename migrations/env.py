"""Alembic's entry point. `fmpre migrate` passes its own connection; `alembic` opens one."""

import sqlalchemy as sa
from alembic import context

from service.settings import load_settings
from service.store.database import open_database
from service.store.tables import metadata


def _is_ours(name: str | None, kind: str, _: object) -> bool:
    """On SQLite, DBOS keeps its tables in the same file."""
    return kind != "table" or name in metadata.tables


def _run(connection: sa.Connection) -> None:
    context.configure(
        connection=connection, target_metadata=metadata, include_name=_is_ours, render_as_batch=True
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    _run(given)
else:
    with open_database(load_settings().database_url).begin() as opened:
        _run(opened)
