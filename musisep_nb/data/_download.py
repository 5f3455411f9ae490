"""Download one file, so that it arrives whole and checked, or not at all."""

import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import requests

from .._support.errors import MusisepError
from .._support.files import atomic
from .._support.parallel import tqdm

_TIMEOUT = 30  # seconds without a byte
_BUSY = 429, 502, 503, 504  # the statuses of HTTP after which another try may succeed
_PAUSES = 1, 2, 4  # seconds before each further try, unless the server names its own
_LONGEST_PAUSE = 60  # seconds; a server that asks for more is not tried again
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def download(
    url: str, path: Path, check: Callable[[Path], None], advice: str, size: int | None = None
) -> None:
    """Save `url` as `path`, unless `check` raises an error for the file that arrived.

    The transfer stops if more than the known `size` in bytes arrives. `advice` ends the message of
    a failure. Each call writes a temporary file of its own, so several processes may ask for one
    file at once.
    """
    with atomic(path) as temporary:
        try:
            with _request(url) as response, temporary.open("wb") as file:
                response.raise_for_status()
                with tqdm(
                    desc=f"{path.parent.name}/{path.name}",
                    total=size or response.raw.length_remaining,
                    unit="B",
                    unit_scale=True,
                    leave=False,
                    disable=None,  # shown only in a terminal or in Jupyter
                ) as bar:
                    for chunk in response.iter_content(2**16):
                        bar.update(file.write(chunk))
                        if size is not None and file.tell() > size:
                            raise OSError(f"it has more than its {size:,} bytes")
        except (OSError, ValueError) as error:  # the errors of requests are among them
            raise MusisepError(f"cannot download {url} ({_cause(error)}); {advice}") from None
        check(temporary)


def _request(url: str) -> requests.Response:
    """Ask for `url`, and again a few times while the server is busy."""
    # A proxy cannot reach this machine's own servers. For all others, the environment decides.
    is_local = urlsplit(url).hostname in _LOOPBACK
    proxies: dict = dict.fromkeys(("http", "https", "all")) if is_local else {}
    ask = partial(requests.get, url, stream=True, timeout=_TIMEOUT, proxies=proxies)
    for usual in _PAUSES:
        response = ask()
        pause = _retry_after(response)
        if response.status_code not in _BUSY or (pause or 0) > _LONGEST_PAUSE:
            return response
        response.close()
        time.sleep(usual if pause is None else pause)
    return ask()


def _retry_after(response: requests.Response) -> float | None:
    """Return the seconds that the server asks to wait, as a number or a date, if it does."""
    if (text := response.headers.get("Retry-After", "").strip()).isdecimal():
        return float(text)
    with suppress(ValueError):
        return max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    return None


def _cause(error: Exception) -> str:
    """Say in a few words why a request failed.

    requests wraps some causes in the class of another, so the first error of the chain counts too.
    """
    root: BaseException = error
    while root.__context__:
        root = root.__context__
    match error, root:
        case requests.HTTPError(response=requests.Response() as response), _:
            pause = _retry_after(response)
            wish = f", which asks to wait {pause:.0f} s" if pause else ""
            return f"HTTP {response.status_code}{wish}"
        case _, ssl.SSLCertVerificationError(verify_message=reason):
            return f"the server's certificate is not trusted: {reason}"
        case requests.exceptions.SSLError(), ssl.SSLError(library="X509"):
            return "the CA bundle, as in REQUESTS_CA_BUNDLE, holds no certificate"
        case requests.exceptions.InvalidSchema(), _ if "SOCKS" in str(error):
            return "the SOCKS proxy needs a further package: pip install PySocks"
    causes: dict = {  # the first that fits
        requests.exceptions.SSLError: "no secure connection",
        requests.exceptions.ProxyError: "no connection through the proxy",
        (requests.Timeout, TimeoutError): f"no answer in {_TIMEOUT} s",
        requests.ConnectionError: "no connection",
        requests.exceptions.ChunkedEncodingError: "the transfer broke off",
        requests.exceptions.InvalidProxyURL: "the proxy's address is malformed",
        ValueError: "not an http or https address",
        OSError: str(error),  # such as a missing CA bundle, or a full disk
    }
    return next(
        causes[kind] for kind in causes if isinstance(error, kind) or isinstance(root, kind)
    )
