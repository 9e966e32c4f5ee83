"""A campaign's directory, as its readers see it. Nothing here needs the job file."""
