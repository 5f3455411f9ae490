"""One file from an address: whole and checked, or not at all."""

import builtins
import os
import sys
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import pooch
import requests

from ..._support.errors import MusisepError
from ..._support.files import atomic
from ..._support.progress import tqdm

_TIMEOUT = 30  # seconds without a byte
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def download(url: str, path: Path, check: Callable[[Path], None], advice: str) -> None:
    """Save `url` as `path` if `check` accepts what arrived. `advice` ends the message of a failed transfer.

    Every call writes a temporary file of its own, so several processes may ask for one file at once.
    """
    watched = sys.stderr.isatty() or hasattr(builtins, "get_ipython")  # a terminal, or Jupyter
    label = f"{path.parent.name}/{path.name}"
    with atomic(path) as temporary:
        # pooch asks for the bar's truth value, which needs a total; it then sets the real one.
        with tqdm(desc=label, total=1, unit="B", unit_scale=True, leave=False, disable=not watched) as bar:
            try:
                downloader = pooch.HTTPDownloader(bar, 2**16, timeout=_TIMEOUT, proxies=_proxies(url))
                downloader(url, os.fspath(temporary), None)
            except (requests.RequestException, ValueError) as error:
                raise MusisepError(f"cannot download {url} ({_cause(error)}); {advice}") from None
        check(temporary)


def _proxies(url: str) -> dict[str, None]:
    """A proxy cannot reach this machine's own servers. For all others, the environment decides."""
    return dict.fromkeys(("http", "https", "all")) if urlsplit(url).hostname in _LOOPBACK else {}


def _cause(error: Exception) -> str:
    match error:
        case requests.HTTPError(response=requests.Response(status_code=status)):
            return f"HTTP {status}"
        case requests.exceptions.SSLError():
            return "no secure connection"
        case requests.exceptions.ProxyError():
            return "no connection through the proxy"
        case requests.Timeout():
            return f"no answer in {_TIMEOUT} s"
        case requests.ConnectionError():
            return "no connection"
        case ValueError():
            return "not an http or https address"
    return "the transfer broke off"
