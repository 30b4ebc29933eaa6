"""A real JupyterLab on loopback, and a real Chromium pointed at it."""

import json
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from tests.conftest import CLEAN_ENVIRONMENT

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]
_SETTINGS = {
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
_LAB = {
    "expose_app_in_browser": True,
    "extension_manager": "readonly",
    "news_url": None,
    "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
}


@contextmanager
def launched(folder, *arguments):
    """Run `pymissurv lab` in `folder`, and give the details of its server."""
    home = folder / ".jupyter"
    for name, settings in _SETTINGS.items():
        path = home / "lab" / "user-settings" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    # The launcher must overrule the second line.
    unsafe = {"ServerApp": {"ip": "localhost"}, "IdentityProvider": {"token": ""}}
    (home / "jupyter_server_config.json").write_text(json.dumps(unsafe))
    (home / "jupyter_lab_config.json").write_text(json.dumps({"LabApp": _LAB}))
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [sys.executable, "-m", "pymissurv", "lab", "--no-browser", "--port", "0", *arguments]
    environment = CLEAN_ENVIRONMENT | dict.fromkeys(places, str(home))
    with (
        (folder / "lab.log").open("w") as log,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log) as lab,
    ):
        try:
            while "/lab?token=" not in (folder / "lab.log").read_text():
                assert lab.poll() is None, (folder / "lab.log").read_text()
                time.sleep(0.1)
            server = json.loads(next(home.glob("jpserver-*.json")).read_text())
            # A user has only the address that is printed.
            token = re.search(r"/lab\?token=(\S*)", (folder / "lab.log").read_text())[1]
            assert token == server["token"] != ""
            yield server
        finally:
            lab.terminate()


@contextmanager
def opened(server, notebook="workbench.ipynb"):
    """The notebook's page, with its cells run."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(90_000)
        workspace = f"lab/workspaces/{secrets.token_hex(4)}"
        page.goto(f"{server['url']}{workspace}/tree/{notebook}?token={server['token']}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session"
            "?.kernel?.status == 'idle'"
        )
        page.evaluate("jupyterapp.shell.collapseLeft()")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        page.wait_for_selector(".pm-workbench")
        yield page
        browser.close()
