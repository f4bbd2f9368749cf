"""What a backtest or a study returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A summary, from `to_frame`, and in `details` the single results behind it."""

    _table: pd.DataFrame
    details: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The summary."""
        return self._table.copy()

    def __repr__(self) -> str:
        return self._table.to_string(index=False, float_format="{:.4g}".format, na_rep="")

    def _repr_html_(self) -> str:
        return self._table.to_html(index=False, float_format="{:.4g}".format, na_rep="")
