import pytest

import pymissurv as pm


@pytest.fixture
def open_bench():
    opened = []

    def open_one(*arguments, **options):
        opened.append(pm.workbench(*arguments, **options))
        return opened[-1]

    yield open_one
    for bench in opened:
        bench.close()
        bench._session.jobs.wait()
        assert not bench._session.faults
