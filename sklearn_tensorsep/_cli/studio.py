"""`tensorsep studio`."""

import argparse
from pathlib import Path

from .messages import say


def run(arguments: argparse.Namespace) -> int:
    try:
        from .._studio.server import serve
    except ModuleNotFoundError as error:
        raise ImportError(
            f'The studio needs {error.name}. Add it with: pip install "sklearn_tensorsep[studio]"'
        ) from None
    folder = Path(arguments.folder).expanduser()
    serve(folder, port=arguments.port, opens_browser=not arguments.no_browser, announce=say)
    return 0
