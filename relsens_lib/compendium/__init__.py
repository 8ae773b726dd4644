"""The lessons' bookkeeping, and the drawings and experiments that several share.

It changes with the lessons, and is not part of the public interface.
"""

from . import charts, experiments, figures, sketches, tables
from .notebook import open_notebook

__all__ = ["charts", "experiments", "figures", "open_notebook", "sketches", "tables"]
