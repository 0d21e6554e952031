"""Tables of text that show alike in a terminal and in a notebook."""

import html
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from halbax._errors import Caution

if TYPE_CHECKING:
    import rich.table


@dataclass(frozen=True)
class Table:
    """Rows of text under a title. The first `label_columns` columns align left, the rest right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label_columns: int = 0

    def to_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "".join(
                f'<{tag} style="text-align:{self._side(column)};white-space:pre-line">'
                f"{html.escape(cell)}</{tag}>"
                for column, cell in enumerate(cells)
            )

        lines = [line("th", self.header), *(line("td", row) for row in self.rows)]
        body = "".join(f"<tr>{cells}</tr>" for cells in lines if cells)
        return f"<p><b>{html.escape(self.title)}</b></p><table>{body}</table>"

    def to_rich(self) -> "rich.table.Table":
        import rich.box
        import rich.table
        from rich.text import Text  # Text keeps brackets in a cell from being read as markup

        table = rich.table.Table(
            box=rich.box.SIMPLE_HEAD, show_header=bool(self.header), show_edge=False, padding=0
        )
        for column, name in enumerate(self.header):
            table.add_column(Text(name), justify=self._side(column))  # type: ignore[arg-type]
        for row in self.rows:
            table.add_row(*map(Text, row))
        table.padding = (0, 1, 0, 0)
        return table

    def _side(self, column: int) -> str:
        return "left" if column < self.label_columns else "right"


Section = Table | str


def to_text(sections: Sequence[Section]) -> str:
    """Lay out tables and sentences as plain text. A number is never cut to fit a width."""
    import rich.console

    def lay_out(table: Table) -> str:
        buffer = io.StringIO()
        console = rich.console.Console(
            file=buffer, width=10_000, color_system=None, force_jupyter=False
        )
        console.print(table.to_rich())
        return "\n".join([table.title, *map(str.rstrip, buffer.getvalue().splitlines())])

    return "\n\n".join(lay_out(part) if isinstance(part, Table) else part for part in sections)


class Displayed:
    """Gives a result its text and notebook forms from one list of tables and sentences.

    The cautions in its `warnings`, if it has that attribute, follow them.
    """

    def sections(self) -> list[Section]:
        raise NotImplementedError

    def _with_cautions(self) -> list[Section]:
        cautions: Sequence[Caution] = getattr(self, "warnings", ())
        lines = "\n".join(f"Caution: {caution.labelled}" for caution in cautions)
        return [*self.sections(), *filter(None, [lines])]

    def __str__(self) -> str:
        return to_text(self._with_cautions())

    def _repr_pretty_(self, printer: io.StringIO, cycle: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        return "".join(
            part.to_html()
            if isinstance(part, Table)
            else f'<p style="white-space:pre-line">{html.escape(part)}</p>'
            for part in self._with_cautions()
        )
