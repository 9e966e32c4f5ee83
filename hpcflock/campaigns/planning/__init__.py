"""From a job file to a grid of checked points. Nothing here runs or writes."""
