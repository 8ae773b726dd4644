"""Failure samples from files.

``formats`` picks a reader (``text``, ``workbook``, ``arrays``), which gives a ``table``. ``columns`` finds the inputs
in its header, ``cells`` reads its numbers, ``failures`` keeps the rows that fail, and ``samples`` makes a Run of them.
"""
