"""The Jupyter workbench. `pymissurv.workbench()` opens it."""

from .workbench import Workbench

__all__ = ["Workbench"]
