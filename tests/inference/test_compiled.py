"""The cache of compiled code saves time, and can neither stop a fit nor change its answer."""

import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from pymissurv.inference.compiled import compiled
@compiled
def scaled(x):
    return {} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the function as a new session would find it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE.format(2))
    return lambda: runpy.run_path(str(tmp_path / "loop.py"))["scaled"]


@pytest.mark.parametrize(
    ("ending", "damaged"),
    [
        ("nbi", lambda content: b""),
        ("nbc", lambda content: content[:100]),
        ("nbc", lambda content: content[:500] + bytes(500) + content[1000:]),
    ],
)
def test_a_damaged_cache_is_made_again(load, tmp_path, ending, damaged):
    assert load()(3) == 6
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damaged(path.read_bytes()))
    for hits in (0, 1):
        scaled = load()
        assert (scaled(3), len(scaled.stats.cache_hits)) == (6, hits)


def test_a_full_disk_does_not_leave_an_earlier_versions_code_in_use(load, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert load()(3) == 6
    (tmp_path / "loop.py").write_text(SOURCE.format(20))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)  # the small index still fits
    assert [load()(3), load()(3)] == [60, 60]
