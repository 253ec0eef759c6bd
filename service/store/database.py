"""Connections to SQLite and Postgres."""

import sqlite3
import time
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from fmpre.errors import InputError

OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
"""What SQLAlchemy raises when the database is away, locked or full, and may come back."""

_BUSY_SECONDS = 30
_POSTGRES_OPTIONS = {
    "connect_timeout": 3,
    # A peer that vanished without closing its connections is noticed in seconds, not hours.
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}


def database_url(typed: str) -> sa.URL:
    """The URL with our driver. `postgres://` and `postgresql://` work as typed."""
    try:
        url = sa.make_url(typed)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise InputError(
        "invalid_setting",
        "FMPRE_DATABASE_URL must name a file, as in sqlite:///fmpre.db, or a server, as in "
        "postgresql://user:password@host/database.",
    )


def open_database(typed_url: str) -> sa.Engine:
    url = database_url(typed_url)
    # Parameters stay out of exceptions, since they may be training rows.
    options: dict[str, Any] = {"hide_parameters": True, "pool_size": 5, "max_overflow": 10}
    if url.get_backend_name() == "postgresql":
        unset = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in url.query}
        return sa.create_engine(url, pool_pre_ping=True, connect_args=unset, **options)
    # IMMEDIATE takes the write lock at a transaction's first write, and waits for it.
    arguments = {"timeout": _BUSY_SECONDS, "isolation_level": "IMMEDIATE"}
    engine = sa.create_engine(url, connect_args=arguments, **options)
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # deleted training rows are overwritten
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # Switching a new file to WAL does not wait for a lock as other statements do.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def ping(engine: sa.Engine) -> None:
    with engine.connect() as connection:
        connection.execute(sa.select(1))


def is_sqlite(bind: sa.Engine | sa.Connection) -> bool:
    return bind.dialect.name == "sqlite"


def upsert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers ON CONFLICT."""
    return sqlite.insert(table) if is_sqlite(connection) else postgresql.insert(table)


def empty_write_ahead_log(engine: sa.Engine) -> bool:
    """SQLite's log keeps copies of deleted rows until it is emptied. Says whether it is."""
    if not is_sqlite(engine):
        return True
    with engine.connect() as connection:
        connection.exec_driver_sql("PRAGMA busy_timeout = 50")
        try:
            return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
        finally:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")
