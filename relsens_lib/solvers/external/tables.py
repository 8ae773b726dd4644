"""Finding the lines that a marker points to: one line below it, or all the rows of the table below it.

A *row* is a line that starts with a number, and a *title* is the line that holds a marker or introduces another table.
*Headings* name the columns of a table. Errors are raised as ``outputs`` describes.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from ...core.answers import FailedCall, ModelError
from .lines import Line, may_be_several_cells, parse_number, quoted, stands_for_a_number

_PAGE_NUMBER = re.compile(r"\bpage\W*\d+(\W*(of\W*)?\d+)?|\bcont(inued|'d)\b", re.IGNORECASE)
_UNIT = re.compile(r"(?<!\S)[\[(][^\])]*[\])]")
_ANY_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*([eEdD][-+]?\d+)?")


class Table(NamedTuple):
    """The ``rows`` below a marker, and the lines of ``headings`` between the two."""

    headings: list[Line]
    rows: list[Line]


def find_marker(marker: str, lines: Sequence[Line]) -> list[int]:
    """Return the positions of the lines that hold the marker, as whole words and whole numbers.

    If there are none, the marker's last word may be in the plural.
    """
    # Spaces may be missing around a sign such as =, but not between two words.
    words = re.findall(r"[\w.]+|\S", marker)
    pattern = re.escape(words[0])
    for before, word in pairwise(words):
        pattern += r"\s+" if re.fullmatch(r"[\w.]{2}", before[-1] + word[0]) else r"\s*"
        pattern += re.escape(word)
    if words[0][0].isalnum():
        pattern = (r"(?<![\w.])" if words[0][0].isdigit() else r"(?<!\w)") + pattern

    if re.fullmatch(r"\d+\.?\d*", words[-1]):
        # The number 1 may be written as 1.00, but it is not the start of 10 or of 1.5.
        endings = [(r"0*" if "." in words[-1] else r"(\.0*)?") + r"(?!\w|\.\d)"]
    elif words[-1][-1].isalnum():
        # A number that fills its field may touch the marker, but TIP is not the start of TIP2 or of TIP-2.
        end = r"(?=-?\d*\.\d)|(?!\w|[-.]\w)" if words[-1][-1].isalpha() else r"(?!\w|[-.]\w)"
        endings = [f"({end})", f"e?s({end})"]
    else:
        endings = [""]
    for ending in endings:
        search = re.compile(pattern + ending).search
        if positions := [position for position, line in enumerate(lines) if search(line.text)]:
            return sorted({*positions, *_touched_markers(pattern, [lines[k] for k in positions], lines)})
    return []


def _touched_markers(pattern: str, found: Sequence[Line], lines: Sequence[Line]) -> list[int]:
    """Return the positions of lines such as "NODE10000" that are as long as one like "NODE 9999" in ``found``."""
    lengths = {len(line.text) for line in found if re.search(rf"{pattern} +-?\d", line.text)}
    return [k for k, line in enumerate(lines) if len(line.text) in lengths and re.search(rf"{pattern}-?\d", line.text)]


def line_below(section: Sequence[Line], row: int) -> Line:
    """Return the line that is ``row`` lines below the marker. A section runs from its marker up to the next marker."""
    title, *passed = section[: row + 1]
    if row >= len(section):
        raise FailedCall(f"wrote no row {row} below {quoted(title.text)}")
    if not passed:
        return title
    line = passed.pop()
    if line.message_kind or _PAGE_NUMBER.search(line.text):
        raise FailedCall(f"wrote {quoted(line.text)} in place of the row")
    # The rows of the next table must not stand in for those that this one lacks.
    after_first_row = passed[next((k for k, each in enumerate(passed) if each.is_row), len(passed)) :]
    has_left_table = line.is_row and not all(each.is_row or each.is_rule for each in after_first_row)
    if has_left_table or any(each.follows_blank and _ends_alike(each, title) for each in (*passed, line)):
        raise FailedCall(f"wrote a table without a row {row} below {quoted(title.text)}")
    return line


def rows_around(lines: Sequence[Line], position: int) -> Table:
    """Return the unbroken rows that include this position, with the line above them as their heading."""
    if not lines[position].is_row:
        return Table([], [lines[position]])
    start, end = position, position + 1
    while start and lines[start - 1].is_row and not lines[start].follows_blank:
        start -= 1
    while end < len(lines) and lines[end].is_row and not lines[end].follows_blank:
        end += 1
    return Table(list(lines[max(start - 1, 0) : start]), list(lines[start:end]))


def table_of_last_line(lines: Sequence[Line]) -> Table:
    """Return the rows that end a text, without those that only log its progress. These are shorter, or have words."""
    headings, rows = rows_around(lines, len(lines) - 1)
    last = rows[-1]
    return Table(headings, [row for row in rows if row.shape.count("#") >= last.shape.count("#")])


def check_columns(rows: Sequence[Line], table: Table, column: int, known_numbers: int | None) -> None:
    """Refuse any of these rows of a table in which the chosen column may have left its place.

    ``known_numbers`` is how many numbers such a row had in an earlier, good call.
    """
    shapes = Counter(row.shape for row in table.rows)
    usual_shape = max(shapes, key=lambda shape: (shapes[shape], len(shape)))
    usual = next(row for row in table.rows if row.shape == usual_shape)
    certain_shapes = {row.shape for row in table.rows if not any(map(may_be_several_cells, row.cells))}
    indentations = [line.leading_tabs for line in (*table.headings, *table.rows) if line.is_tab_separated]
    is_indented_alike = len(indentations) > 1 and len(set(indentations)) == 1

    for row in rows:
        text = quoted(row.text)
        may_be_one_number = column == 1 and re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?", row.text.strip())
        if row.has_ambiguous_comma() or may_be_one_number:
            raise ModelError(f"wrote {text}, whose comma may mark decimals, thousands or columns")
        if not row.has_columns_of(usual, column):
            raise ModelError(f"wrote {text}, whose columns differ from those of {quoted(usual.text)} in its table")
        is_complete = row.shape in certain_shapes or row.places == known_numbers or row.is_banner
        # Asterisks in the chosen column are an overflow, however many fields they span.
        doubtful_cells = row.cells[: column - 1] + [cell for cell in row.cells[column - 1 : column] if "*" not in cell]
        if any(map(may_be_several_cells, doubtful_cells)) and not is_complete:
            raise ModelError(f"wrote {text}, whose columns have run together and cannot be counted")
        if _is_in_another_field(row, usual, column):
            raise ModelError(f"wrote {text} and {quoted(usual.text)} in one table, so one of them has a blank field")
        if row.is_row and len(row.cells) < column <= (known_numbers or 0):
            raise ModelError(f"wrote {text}, which has fewer columns than in the first call")
        if row.is_row and row.is_tab_separated and row.leading_tabs and not is_indented_alike:
            raise ModelError(f"wrote {text}, whose first tab may be an indentation or an empty cell")
        if column <= len(row.cells):
            other_reading = row.cell_with_text_kept_whole(column)
            if other_reading != row.cells[column - 1] and stands_for_a_number(other_reading):
                raise ModelError(f"wrote {text}, in which a text may be one column or several")


def _is_in_another_field(row: Line, other: Line, column: int) -> bool:
    """Tell whether two rows of fixed width line up before this column, but have its cells in separate places."""
    if not 1 < column <= min(len(row.cells), len(other.cells)) or re.search(r"[,;|\t]", row.text + other.text):
        return False
    (start, end), (other_start, other_end) = row.span(column), other.span(column)
    return row.span(column - 1)[1] == other.span(column - 1)[1] and (end < other_start or other_end < start)


def tables_below(lines: Sequence[Line], positions: Sequence[int]) -> list[Table]:
    """Return the table below the marker at each of these positions. One that is followed by a title has no rows."""
    # A line with a page number that stands above the first marker is the header of every page.
    page_headers = {_without_numbers(line) for line in lines[: positions[0]] if _PAGE_NUMBER.search(line.text)}
    sections = [lines[start:end] for start, end in zip(positions, [*positions[1:], len(lines)], strict=True)]
    blocks = [list(_blocks(section[1:], page_headers)) for section in sections]

    first_blocks = [own[0] for own in blocks if own]
    titles = [section[0] for section, own in zip(sections, blocks, strict=True) if own]
    # Headings that fit one table are taken for headings wherever they recur, so that a damaged table is not skipped.
    known_headings = [
        _texts(block.headings) for block, title in zip(first_blocks, titles, strict=True) if _are_headings(block, title)
    ]
    filled = [block for block in first_blocks if _texts(block.headings) in known_headings]
    _check_headings_agree(filled)
    tables = []
    for section, own in zip(sections, blocks, strict=True):
        if own and _texts(own[0].headings) in known_headings:
            table = _join_pages(own, section[0])
        elif own and _may_be_one_of(filled, own[0], section[0]):
            raise ModelError(
                f"wrote {quoted(own[0].headings[0].text)} below the marker, which may be a remark on its table or the "
                "title of another. Take the line of headings as the marker"
            )
        else:
            table = Table([], [])
        _check_end(section, table)
        tables.append(table)
    return tables


def _check_headings_agree(blocks: Sequence["_Block"]) -> None:
    """Refuse words that pass for the headings of one load step's table, if another step does without them."""
    headings = [[_without_numbers(line) for line in block.headings] for block in blocks]
    for block, own in zip(blocks, headings, strict=True):
        names = block.headings[0] if own else None
        if names and _is_spaced_like_prose(names) and any(other[:1] != own[:1] for other in headings):
            raise ModelError(
                f"wrote {quoted(names.text)} below only some of the markers, so it may be the title of another table"
            )


def _is_spaced_like_prose(line: Line) -> bool:
    return not re.search(r"\S(\s\s|\t)|[,;|]", line.text.strip())


def _may_be_one_of(filled: Sequence["_Block"], block: "_Block", title: Line) -> bool:
    """Tell whether rows that follow unknown text look just like those of the marker's other tables."""
    is_alike = any(block.rows[0].shape.rstrip("a") == other.rows[0].shape.rstrip("a") for other in filled)
    return is_alike and not any(_ends_alike(line, title) for line in block.headings)


def _check_end(section: Sequence[Line], table: Table) -> None:
    """Refuse a table that has been cut short by an error, or by a row whose label starts with a letter."""
    last = table.rows[-1] if table.rows else section[0]
    following = next((after for line, after in pairwise(section) if line is last), None)
    if following and following.message_kind in ("error", "fatal"):
        raise FailedCall(f"wrote {quoted(following.text)} in place of the table or at its end")
    if following and table.rows and not following.follows_blank and not following.is_row:
        has_label = bool(re.search(r"\d", following.cells[0]))
        has_flag = len(following.cells[0]) == 1 and following.shape[1:] == last.shape
        if has_flag or (has_label and following.shape[1:] == last.shape[1:] != ""):
            raise ModelError(f"wrote {quoted(following.text)}, which may or may not be a row of the table")


class _Block(NamedTuple):
    """Rows that follow each other, with the text above them.

    Attributes
    ----------
    headings : list of Line
        That text, without strokes, messages and page headers.
    starts_page, follows_message : bool
        Whether the text has a page break, or a message of the program.
    """

    headings: list[Line]
    rows: list[Line]
    starts_page: bool
    follows_message: bool


def _blocks(lines: Sequence[Line], page_headers: set[str]) -> Iterator[_Block]:
    def is_row(line: Line) -> bool:
        # Some programs start the header of a page with a 1.
        return line.is_row and not _PAGE_NUMBER.search(line.text)

    def is_page_header(line: Line) -> bool:
        is_bare_page_number = re.fullmatch(r"\W*\d*\W*", _PAGE_NUMBER.sub("", line.text)) is not None
        return is_bare_page_number or _without_numbers(line) in page_headers

    position = 0
    while position < len(lines):
        text = list(takewhile(lambda line: not is_row(line), (lines[k] for k in range(position, len(lines)))))
        position += len(text)
        rows = list(takewhile(is_row, (lines[k] for k in range(position, len(lines)))))
        position += len(rows)
        if rows:
            yield _Block(
                [line for line in text if not (line.is_rule or line.message_kind or is_page_header(line))],
                rows,
                starts_page=any(line.starts_page or _PAGE_NUMBER.search(line.text) for line in [*text, rows[0]]),
                follows_message=any(line.message_kind for line in text),
            )


def _are_headings(block: _Block, title: Line) -> bool:
    """Tell whether the text between a title and the next rows names their columns, and is not another table's title.

    That takes one line with a name for each column. A second line may add units, or the rest of a long name.
    """
    if not block.headings:
        return True
    # If the marker is in the headings, these may go on in the lines just below.
    is_marker_in_headings = "#" not in title.shape and bool(re.search(r"\S\S(\s\s+|\t)\S\S", title.text))
    if is_marker_in_headings and not any(line.follows_blank or "#" in line.shape for line in block.headings):
        return True
    names, *further = block.headings
    # No title has three groups of whole words with wide gaps between them. Such headings may take any number of lines.
    groups = re.split(r"\s\s+|\t", names.text.strip())
    if len(groups) > 2 and all(re.match(r"[^\W\d]\S", group) for group in groups) and not _ends_alike(names, title):
        return not any(line.follows_blank for line in further)
    if len(further) > 1 or any(_ends_alike(line, title) or line.follows_blank for line in further):
        return False
    # A title follows a blank line. It has another below it, or starts further left than the rows.
    first_row = block.rows[0]
    is_set_apart = names.follows_blank and (first_row.follows_blank or names.span(1)[0] < first_row.span(1)[0])
    if _ends_alike(names, title) or (is_set_apart and _is_spaced_like_prose(names)):
        return False

    text = _UNIT.sub("", names.text).strip(" \t#%|")
    counts = {len(Line(text).cells), len(re.split(r"\s\s+|\t", text))}
    widest = max(block.rows, key=lambda row: len(row.cells))
    columns = len(widest.cells) - (widest.cells[-1] == "")
    # SPICE writes a complex number as two cells, with a comma and a tab between them.
    allowed = {columns, columns - widest.text.count(",\t")}
    # A column of labels may have no name, and Abaqus has a name on two lines for its empty column of footnotes.
    if names.text[: widest.text.index(widest.cells[0]) + len(widest.cells[0])].isspace():
        allowed.add(columns - 1)
    if further and "-" in names.text:
        allowed.add(columns + 1)
    return bool(counts & allowed)


def _join_pages(blocks: Sequence[_Block], title: Line) -> Table:
    """Return the first block's rows, with those of later blocks for as long as they go on with the same table."""
    first, *later = blocks
    rows = list(first.rows)
    own_headings = {*_texts(first.headings), *_texts([title])}
    for block in later:
        other_text = [line for line in block.headings if _texts([line])[0] not in own_headings]
        repeats_headings = len(other_text) < len(block.headings)
        # A damaged row has another shape, but in a format of fixed width it is still as long.
        is_alike = any(row.shape == rows[-1].shape or len(row.text) == len(rows[-1].text) for row in block.rows)
        next_label = block.rows[0].cells[0]
        restarts = next_label == rows[0].cells[0]
        counts_on = next_label.isdigit() and parse_number(next_label) == parse_number(rows[-1].cells[0]) + 1
        rises = parse_number(next_label) > parse_number(rows[-1].cells[0])

        if not other_text:
            # Below a stroke, a single number may be a total.
            is_next_row = block.rows[0].shape == rows[-1].shape != "#"
            goes_on = repeats_headings or is_next_row or (is_alike and (block.follows_message or counts_on))
            if not block.starts_page and (restarts or not goes_on):
                break
            is_lone_row = len(block.rows) == 1 < len(first.rows) and block is later[-1]
            if is_lone_row and not (rises or block.starts_page or block.follows_message or repeats_headings):
                raise ModelError(f"wrote {quoted(block.rows[0].text)} below a stroke, which may be a row or a total")
            rows += block.rows
            continue
        has_new_title = any(_ends_alike(line, title) or line.cells[0] == title.cells[0] for line in other_text)
        is_row_with_label = all(line.shape[1:] == rows[-1].shape[1:] != "" for line in other_text)
        # A title has a word or two, or a blank line above it.
        is_remark = not other_text[0].follows_blank and other_text[0].shape.count("a") > 2
        # The header of a page has a date or a number.
        may_be_page_header = any(re.search(r"\d", line.text) for line in other_text)
        is_interrupted = rises and (is_remark or may_be_page_header)
        may_go_on = repeats_headings or (
            is_alike and (block.starts_page or counts_on or is_row_with_label or is_interrupted)
        )
        if may_go_on and not restarts and not has_new_title:
            raise ModelError(
                f"wrote {quoted(other_text[0].text)} between two blocks of like rows, so the table may or may not go "
                "on after it. Use a marker that stands above each page, or a pattern"
            )
        break
    return Table(first.headings, rows)


def _texts(lines: Sequence[Line]) -> list[str]:
    return [" ".join(line.text.split()) for line in lines]


def _without_numbers(line: Line) -> str:
    return " ".join(_ANY_NUMBER.sub("#", line.text).split())


def _ends_alike(line: Line, title: Line) -> bool:
    """Tell whether a line ends as the title does, as in "and time 1.0", and so is the title of another table."""
    words, title_words = (_without_numbers(each).split() for each in (line, title))
    is_sentence = not line.is_row and min(line.shape.count("a"), title.shape.count("a")) > 2
    return is_sentence and words[-2:] == title_words[-2:] != ["#", "#"]
