"""What a connector raises. Messages are written for the user and hold no secrets."""


class ConnectorError(Exception):
    """An outside system failed or could not be reached."""


class BadInputError(ConnectorError, ValueError):
    """A file or a setting is wrong, so trying again will not help."""
