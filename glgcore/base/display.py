"""How results show in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod

import pandas as pd


class Displayed(ABC):
    """A result that is a headline and some tables."""

    @abstractmethod
    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]: ...

    def __repr__(self) -> str:
        headline, tables = self._summary()
        parts = (
            f"{title}\n{table.to_string(index=False, max_rows=30, float_format=_number)}"
            for title, table in tables.items()
            if len(table)
        )
        return "\n\n".join([headline, *parts])

    def _repr_html_(self) -> str:
        headline, tables = self._summary()
        parts = (
            f"<p>{html.escape(title)}</p>"
            + table.to_html(index=False, max_rows=30, float_format=_number)
            for title, table in tables.items()
            if len(table)
        )
        return "".join([f"<p><b>{html.escape(headline)}</b></p>", *parts])


def _number(value: float) -> str:
    return f"{value:z.4f}"
