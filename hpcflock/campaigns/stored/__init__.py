"""Reading a campaign's directory, with no need of the job file. Read index.py first."""
