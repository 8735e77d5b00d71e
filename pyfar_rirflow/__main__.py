"""Run the command line as ``python -m pyfar_rirflow``."""

import sys

from pyfar_rirflow._app.cli import main

if __name__ == "__main__":
    sys.exit(main())
