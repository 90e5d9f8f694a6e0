"""A helper for tests of lazy results."""

import dask


def never_computing():
    """Return a context in which any Dask computation fails."""

    def refuse(*arguments, **options):
        raise AssertionError("This must stay lazy.")

    return dask.config.set(scheduler=refuse)
