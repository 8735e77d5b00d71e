"""Make the functions available as ``pyfar.dsp.rirflow``."""

import sys
from collections.abc import Mapping
from types import ModuleType

import pyfar as pf

_NAME = "pyfar.dsp.rirflow"


def register(members: Mapping[str, object]) -> None:
    """Add the one attribute, unless pyfar has one of that name by now."""
    if hasattr(pf.dsp, "rirflow"):
        return
    module = ModuleType(_NAME, "The functions of pyfar_rirflow.")
    vars(module).update(members, __all__=list(members))
    pf.dsp.rirflow = sys.modules[_NAME] = module
