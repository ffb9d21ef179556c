"""The package's exceptions. A message says what is wrong, where, and what to do."""


class OCSMMError(Exception):
    """The root of every error that stream-ocsmm raises on purpose."""


class InputError(OCSMMError, ValueError):
    """Data, a parameter or a configuration is wrong."""


class StateError(InputError):
    """Stored state is damaged, foreign, from a newer release, or made under other settings."""
