"""The `ecgcs` command. Commands parse, call the library and print; they import it only then."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated, NoReturn

import typer

from . import codec, demo, energy, firmware, live, receiving, reproduction, store
from .output import announce_compiling, say
from .shared import with_option_groups

# Importing numba and SciPy makes many objects and no garbage. At Python's default of 700, looking
# for it takes a fifth of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _register(group: typer.Typer, *commands: Callable[..., None]) -> typer.Typer:
    for command in commands:
        group.command(command.__name__.rstrip("_"))(with_option_groups(command))
    return group


def _group(name: str, text: str, *commands: Callable[..., None]) -> None:
    app.add_typer(_register(typer.Typer(help=text, rich_markup_mode=None), *commands), name=name)


_register(app, demo.demo, codec.encode, codec.decode, codec.info, codec.compare, codec.train)
_register(
    app,
    energy.simulate,
    energy.study,
    energy.devices,
    live.serve,
    live.view,
    live.stream,
    receiving.receive,
    reproduction.reproduce,
)
_group(
    "firmware", "Put the encoder on a sensor, and measure it.", firmware.export, firmware.measure
)
_group("token", "Say who may read or write which stream.", store.add, store.list_, store.revoke)
_group("store", "Copy a server's store, or read its audit log.", store.copy, store.audit)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Compressive sensing of ECG on wearables. Start with 'ecgcs demo'."""
    if version:
        import ecgcs

        typer.echo(f"ecgcs {ecgcs.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def _explain(error: OSError) -> str:
    cures = {
        FileNotFoundError: "check the path",
        IsADirectoryError: "name a file in it",
        PermissionError: "check its permissions, or choose another place",
    }
    cure = cures.get(type(error), "check the path and the free space")
    return f"{error.filename}: {error.strerror}; {cure}" if error.filename else str(error)


def run(arguments: list[str]) -> int:
    """Run a command line; return its exit status. Errors and warnings are one line each."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return int(app(arguments, prog_name="ecgcs", standalone_mode=False) or 0)
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except ValueError as error:
            say(f"error: {error}")
        except OSError as error:
            say(f"error: {_explain(error)}")
        except MemoryError:
            say("error: this needs more memory than there is; take a part (--start, --duration)")
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer does not export its usage errors
                raise
            say(f"error: {error.format_message().rstrip('.')}; see --help")
            return 2
    return 1


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def main() -> NoReturn:
    """The entry point."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, _interrupt)  # so that drafts are removed, as on Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    with announce_compiling() if sys.stderr.isatty() else nullcontext():
        status = run(sys.argv[1:])
    gc.freeze()  # or Python would search all that was imported for garbage, on its way out
    sys.exit(status)
