"""Errors whose message is meant for the user, and is shown without a traceback."""


class HpcflockError(Exception):
    """A failure with a known cause. The command line exits with status 1."""


class InputError(HpcflockError, ValueError):
    """Bad input, found before anything is written. The command line exits with status 2."""


class StorageError(HpcflockError):
    """A file that is missing, damaged or cannot be written."""


class SimulationError(HpcflockError):
    """A running model left the range that the number formats can hold."""


class RanksLost(HpcflockError):
    """A rank, its node or the launcher died with no error of its own. The run resumes from its checkpoint."""
