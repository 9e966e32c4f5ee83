"""One self-contained HTML page about a run or a campaign. Read `page.py` first, then its template."""

from hpcflock.report.page import write_report

__all__ = ["write_report"]
