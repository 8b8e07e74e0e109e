from contextlib import ExitStack

import pytest

import ecgcs
from servers import Postgres, Server

DATABASES = ["sqlite", "postgres"]


@pytest.fixture(scope="session")
def postgres():
    with ExitStack() as stack:
        yield Postgres(stack)


def new_place(request, folder):
    is_file = request.param == "sqlite"
    return str(folder) if is_file else request.getfixturevalue("postgres").new_database()


@pytest.fixture(params=DATABASES)
def place(request, tmp_path):
    """An empty store of each kind."""
    return new_place(request, tmp_path / "store")


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda *flags, store=tmp_path / "store", port=0: Server(
            stack, store, *flags, port=port
        )


@pytest.fixture(scope="session", params=DATABASES)
def server(request, tmp_path_factory):
    with ExitStack() as stack:
        yield Server(stack, new_place(request, tmp_path_factory.mktemp("store")))


@pytest.fixture(scope="session")
def stream(short):
    return ecgcs.encode(short)
