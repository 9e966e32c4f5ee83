"""CSV files and their relatives, as programs and spreadsheets save them."""

from hpcflock.readers.tables.table import Table

__all__ = ["Table"]
