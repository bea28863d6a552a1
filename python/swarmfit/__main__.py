"""`python -m swarmfit` is the command, also where its folder is not on the PATH."""

import sys

from ._engine import binary, environment
from ._system import become

become([binary(), *sys.argv[1:]], environment())
