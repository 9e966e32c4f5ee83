"""Other programs' particle files, read as frames for initial states and for analysis.

Read `source.py` first: every format is a `Source`, and `formats.py` chooses the one for a file.
`trajectory.py` makes a Dataset of all its frames. The user's view is in docs/other-programs.md.
"""
