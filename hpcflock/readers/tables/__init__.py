"""Delimited text, such as CSV, as programs and spreadsheets save it. Read `text_table.py` first.

Names decide, and what the user states beats them. Whatever is inferred from values is a warning or a refusal,
unless the values prove it. No column is dropped without a word.
"""
