"""Data generators for the designs that the methods assume."""

from pymissurv.simulate.imperfect_tests import repeated_tests

__all__ = ["repeated_tests"]
