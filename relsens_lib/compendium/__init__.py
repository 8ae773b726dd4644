"""The notebooks' bookkeeping and drawing. The experiments themselves are in the notebooks.

It needs the repository's ``data`` folder, and it changes with the notebooks: it is not part of the public interface.
"""

from . import benchmarks, charts, diagrams, figures, illustrations, sketches, tables
from .notebook import open_notebook

__all__ = ["benchmarks", "charts", "diagrams", "figures", "illustrations", "open_notebook", "sketches", "tables"]
