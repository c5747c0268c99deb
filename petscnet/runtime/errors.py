"""The errors a user can meet. Each message names the cause, the option and the remedy."""


class PetscnetError(Exception):
    """A failure that the command line reports as one message and an exit status."""

    exit_status = 1


class InputError(PetscnetError, ValueError):
    """Bad input, refused before anything was written."""

    exit_status = 2


class NumericalError(PetscnetError, ArithmeticError):
    """The computation broke down. The history and the last good state are kept."""


class OutputError(PetscnetError, OSError):
    """A file could not be written. Those written earlier are intact."""
