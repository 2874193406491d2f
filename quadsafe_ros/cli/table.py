"""Tables that read well in a terminal, and paste into Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are aligned left, and the others right."""
    lines = [header, *rows]
    widths = [max(3, *(len(line[k]) for line in lines)) for k in range(len(header))]
    lines.insert(1, ["-" * (width - 1) + ("-" if k < left else ":") for k, width in enumerate(widths)])
    padded = (
        [cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(line)]
        for line in lines
    )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)
