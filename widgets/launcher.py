"""Open the workbench in JupyterLab, reachable from this computer alone."""

import importlib.util
import json
import os
import secrets
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from pymissurv.errors import missing_extra, quietly
from pymissurv.io import read_table
from pymissurv.io.files import write_whole

from .outputs.code import notebook_bytes
from .spelling import quoted

# The workbench reads this, to say the right limit in MiB.
UPLOAD_LIMIT = "PYMISSURV_UPLOAD_LIMIT"

_LARGEST_UPLOAD = 200
# Jupyter prints dots for a token from its settings, taking it for one that the user knows.
_START = """
import sys
from jupyterlab.labapp import LabApp
server = LabApp.initialize_server(sys.argv[1:])
server.identity_provider.token_generated = True
server.start()
"""


def launch(file: Path | None, *, port: int | None, browser: bool) -> None:
    if importlib.util.find_spec("jupyterlab") is None:
        raise missing_extra("This needs JupyterLab", "lab")
    if file is not None:
        with quietly():  # the workbench shows the same remarks
            read_table(file)
    notebook = _starter(file)
    # Given on the command line or in this file, these win over the user's own Jupyter settings.
    server = {
        "ip": "127.0.0.1",
        "open_browser": browser,
        "allow_root": True,
        "tornado_settings": {"websocket_max_message_size": (_LARGEST_UPLOAD + 1) * 2**20},
        **({} if port is None else {"port": port}),
    }
    settings = {
        "ServerApp": server,
        "LabApp": {"open_browser": browser},
        "IdentityProvider": {"token": secrets.token_hex(24)},
    }
    with TemporaryDirectory() as folder:
        path = Path(folder, "settings.json")
        path.write_text(json.dumps(settings))
        command = [
            sys.executable,
            "-c",
            _START,
            f"--config={path}",
            "--ip=127.0.0.1",
            notebook.name,
        ]
        with subprocess.Popen(
            command, env=os.environ | {UPLOAD_LIMIT: str(_LARGEST_UPLOAD)}
        ) as lab:
            # Ctrl-C reaches JupyterLab too, which asks before it stops.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, lambda *_: lab.terminate())
    if lab.returncode:
        raise RuntimeError("JupyterLab stopped with an error, which is shown above.")


def _starter(file: Path | None) -> Path:
    """A notebook that opens this file. One that is already there is reused, and never replaced."""
    argument = "" if file is None else quoted(str(file.absolute()))
    code = f"import pymissurv as pm\n\nbench = pm.workbench({argument})\nbench"
    for number in count(1):
        path = Path("workbench.ipynb" if number == 1 else f"workbench-{number}.ipynb")
        if not path.exists():
            about = (
                "Click the next cell, and press **Shift+Enter**. Later, `bench.fit` is the result."
            )
            write_whole(path, notebook_bytes([("markdown", about), ("code", code)]))
            break
        if quoted(f"bench = pm.workbench({argument})\n").encode() in path.read_bytes():
            break
    return path
