"""The `pymissurv` command in a shell."""

import os
import subprocess
import sys

import pytest

from tests.conftest import CLEAN_ENVIRONMENT


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_has_left_causes_no_traceback(tmp_path, unbuffered):
    reading, writing = os.pipe()
    os.close(reading)
    without_r = {"PATH": str(tmp_path), "R_HOME": ""}  # which is quicker
    done = subprocess.run(
        [sys.executable, "-m", "pymissurv", "doctor"],
        env=CLEAN_ENVIRONMENT | without_r | {"PYTHONUNBUFFERED": unbuffered},
        stdout=writing,
        stderr=subprocess.PIPE,
        check=False,
    )
    os.close(writing)
    assert (done.stderr, done.returncode) == (b"", 1)
