"""What icefem raises. Each message is complete, and meant to be shown to the user as it is."""


class IcefemError(Exception):
    """Base of the errors that icefem raises on purpose. Under MPI, every rank raises them together."""


class InputError(IcefemError, ValueError):
    """A setting or an input file is wrong. The command line exits with 2."""


class SolveError(IcefemError, RuntimeError):
    """A solve or a time step failed. The command line exits with 1."""


class OutputError(IcefemError, OSError):
    """A result could not be written. The command line exits with 1."""


class InputWarning(UserWarning):
    """Input was repaired, or looks like a mistake."""
