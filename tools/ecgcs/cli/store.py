"""The commands that manage a server's store: its tokens, its audit log, and copies of it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .live import StorePlace
from .output import print_json, print_table, progress, shown
from .shared import Json, option

if TYPE_CHECKING:
    from ..live.store.database import Database


@contextmanager
def _database(place: str, create: bool = False) -> Iterator["Database"]:
    from ..live.store.packets import Store

    with closing(Store(place, serving=False, create=create)) as store:
        yield store.database


def _print_rows(name: str, rows: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json({name: rows})
    elif rows:
        print_table([list(rows[0]), *([shown(value) for value in row.values()] for row in rows)])


def add(
    store: StorePlace,
    stream: Annotated[str, option("NAME", "The stream that it is for, or * for all.", "--stream")],
    read: Annotated[bool, typer.Option("--read", help="It may read the stream.")] = False,
    write: Annotated[bool, typer.Option("--write", help="It may send packets.")] = False,
    label: Annotated[str, option("TEXT", "Whose it is, for the list.")] = "",
) -> None:
    """Make a token. It is the last word printed, and cannot be shown again."""
    from ..live.store.access import add_token

    with _database(store, create=True) as database:
        number, token = add_token(database, stream, read, write, label)
    typer.echo(f"token {number}, for {stream}: {token}")


def list_(store: StorePlace, as_json: Json = False) -> None:
    """List the tokens, without their secrets."""
    from ..live.store.access import list_tokens

    with _database(store) as database:
        _print_rows("tokens", list_tokens(database), as_json)


def revoke(
    store: StorePlace,
    token: Annotated[str, typer.Argument(metavar="ID|TOKEN", help="Its number, or the token.")],
) -> None:
    """Revoke a token. A running server refuses it at once."""
    from ..live.store.access import revoke_token

    with _database(store) as database:
        typer.echo(f"token {revoke_token(database, token)} is revoked")


def audit(
    store: StorePlace,
    stream: Annotated[str | None, option("NAME", "Only this stream.")] = None,
    as_json: Json = False,
) -> None:
    """Show who read or deleted what."""
    from ..live.store.access import read_audit

    with _database(store) as database:
        _print_rows("audit", read_audit(database, stream), as_json)


def copy(
    source: Annotated[str, typer.Argument(metavar="FROM", help="A folder or an address.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="A folder or an address.")],
    as_json: Json = False,
) -> None:
    """Copy a store, between SQLite and PostgreSQL either way. It resumes if stopped."""
    from ..live.store.copying import copy_store

    with progress("Copying") as advance:
        counts = copy_store(source, target, advance)
    if as_json:
        print_json(counts)
    else:
        typer.echo(f"{counts['streams']:,} streams, {counts['packets']:,} packets")
