"""The entry point: errors and Ctrl-C become a message and an exit status, also while the commands load."""

import itertools
import os
import sys

from nodes.core.errors import InputError, RunError

_SCHEMES = ("mqtt://", "mqtts://", "ws://", "wss://")


def main() -> None:
    """Run the command that the arguments name."""
    # Our matrices are small, and idle BLAS threads would spin on the cores that the fleet needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        _refuse_stray_url(sys.argv)
        from emulator.cli.app import app
        from emulator.cli.logs import add_log_options

        add_log_options(app)
        app(prog_name="a2fleet")
    except (InputError, RunError) as error:
        print(f"a2fleet: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(f"a2fleet: {error.filename or 'system error'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _refuse_stray_url(arguments: list[str]) -> None:
    """Any other error would quote it, as a file or an extra argument, with its password or token."""
    for before, argument in itertools.pairwise(arguments):
        if argument.lower().startswith(_SCHEMES) and before != "--broker":
            raise InputError("a broker's URL goes after --broker")
