import functools
import itertools

import pytest

import crowdcache


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder of a captured simulation, made once for all who ask. Tests must not change it."""
    root, numbers = tmp_path_factory.mktemp("audited"), itertools.count()

    @functools.cache
    def simulated(**options):
        out = root / str(next(numbers))
        crowdcache.simulate(crowdcache.Scenario(**{"seed": 1, **options}, capture=True, out=out))
        return out

    return simulated
