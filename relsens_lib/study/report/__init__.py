"""A study's report. It is made from the stored results, and written as a web page and as a notebook.

The report notebooks of every release import from here, so these names must stay.
"""

from .blocks import Text
from .page import write_report
from .sections import Report, load_results

__all__ = ["Report", "Text", "load_results", "write_report"]
