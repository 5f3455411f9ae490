"""Photograph notebook 01 in JupyterLab, as docs/course.png for the README. It needs Chromium."""

import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[2] / "docs/course.png"
NOTEBOOK = "01_pursuit.ipynb"
FIRST_WORDS = "Step through the iterations"  # of the cell at the top of the picture
SIZE = {"width": 1280, "height": 800}
CONFIG = {
    "LabApp": {
        "expose_app_in_browser": True,
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
    "ServerApp": {"ip": "127.0.0.1"},
}
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # or cells out of view are not drawn
    "apputils-extension/notification": {"fetchNews": "false"},
}
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"


def photograph(address: str) -> bytes:
    """Run the notebook at this `address`, and take a picture of its first controls."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport=SIZE)
        page.set_default_timeout(600_000)
        page.goto(address)
        page.wait_for_function(f"{KERNEL}?.status === 'idle'")
        page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
        page.locator(".musisep-explore img").first.wait_for()
        page.wait_for_timeout(3000)  # until JupyterLab has scrolled to the last cell
        cell = page.locator(".jp-MarkdownCell", has_text=FIRST_WORDS)
        cell.evaluate("cell => cell.scrollIntoView()")
        page.wait_for_timeout(2000)
        return page.screenshot()


def main() -> None:
    token = secrets.token_hex()
    with tempfile.TemporaryDirectory() as temporary:
        home = Path(temporary)
        (home / "jupyter_server_config.json").write_text(json.dumps(CONFIG))
        for name, values in SETTINGS.items():
            path = home / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
            path.parent.mkdir(parents=True)
            path.write_text(json.dumps(values))
        own = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"), temporary)
        command = [sys.executable, "-m", "musisep_nb", "lab", home / "course"]
        with (home / "log").open("w") as log:
            server = subprocess.Popen(
                [*command, "--no-browser", "--allow-root", "--port=0"],
                env=os.environ | own | {"JUPYTER_TOKEN": token},
                stderr=log,
            )
        try:
            while not (
                found := re.search(r"http://127.0.0.1:[1-9]\d*", (home / "log").read_text())
            ):
                if server.poll() is not None:
                    sys.exit((home / "log").read_text())
                time.sleep(0.2)
            picture = photograph(f"{found[0]}/lab/tree/{NOTEBOOK}?token={token}")
        finally:
            server.terminate()
            server.wait()
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(256).save(PICTURE)


if __name__ == "__main__":
    main()
