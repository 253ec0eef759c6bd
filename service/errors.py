"""Errors of the service, beside those of the library."""

from fmpre.errors import FmpreError


class ServiceError(FmpreError):
    """A request that is well formed, but that the service cannot grant as things stand."""


def database_unavailable() -> ServiceError:
    return ServiceError(
        "database_unavailable", "The database cannot be reached. Try again shortly."
    )


def out_of_memory() -> ServiceError:
    return ServiceError(
        "out_of_memory",
        "The data does not fit in the service's memory. Send fewer rows or columns.",
    )
