"""Reading failure samples and measurements from the files of other tools.

A file goes through these modules in turn:

1. ``formats`` tells its kind, unpacks it and picks a reader: ``text``, ``workbook`` or ``arrays``. The modules
   ``header`` and ``octave`` support these readers. Each reader returns a ``table.Table``.
2. ``columns`` finds the inputs in the table's header, and ``cells`` converts their cells to numbers.
3. ``failures`` keeps the rows that fail, and ``implied_pf`` works out what their share says about pf.
4. ``samples`` makes a Run of these rows.

``measurements`` uses the first two steps to read a single column.
"""
