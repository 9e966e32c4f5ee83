"""Other programs' files, for starts and for analysis. See docs/other-programs.md.

Each format is a `Source` of frames. A start takes one of them, and `trajectory` takes them all.
"""
