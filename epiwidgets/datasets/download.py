"""Fetching the public series' raw files: once, checksummed, and never half of one."""

import functools
import hashlib
import json
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from epiwidgets.errors import InputError
from epiwidgets.files import cache_folder

_SECONDS_TO_CONNECT = 3.0
_SECONDS_OF_SILENCE = 10.0
HOW_TO_GET = (
    "To get the real series, run `epiwidgets download` while online, or set EPIWIDGETS_DATA to a "
    "folder that `epiwidgets download` filled on another computer."
)


class DownloadError(InputError):
    """A public series is not at hand and could not be fetched."""


@dataclass(frozen=True)
class Source:
    """A published file, pinned to one version."""

    url: str
    sha256: str
    size: int
    credit: str
    licence: str


@functools.cache
def sources() -> dict[str, Source]:
    """Return the published files by name."""
    listed = json.loads(Path(__file__).with_name("sources.json").read_bytes())
    return {name: Source(**entry) for name, entry in listed.items()}


def is_at_hand(name: str) -> bool:
    """Tell whether a raw file can be read without the network."""
    return _is_intact(_folder() / name, sources()[name])


def fetch(name: str) -> Path:
    """Return the path of an intact raw file, downloading it if that is allowed."""
    path = _folder() / name
    if is_at_hand(name):
        return path
    if os.environ.get("EPIWIDGETS_DATA"):
        fault = "differs from the published file" if path.exists() else "is missing"
        raise DownloadError(
            f"{name} {fault} in {str(path.parent)!r}, the folder that EPIWIDGETS_DATA names. "
            "Run `epiwidgets download` while online to fill that folder, or unset the variable."
        )
    _download(name, path.parent)
    return path


def download_all(folder: str | os.PathLike[str] | None = None) -> Path:
    """Fetch every raw file that ``folder`` (by default the cache) lacks, and return the folder."""
    target = _folder() if folder is None else Path(folder).expanduser()
    if folder is None and not os.environ.get("EPIWIDGETS_DATA") and not cache_folder("data"):
        raise DownloadError(
            "The cache folder cannot be written to. Set EPIWIDGETS_DATA to a folder that can."
        )
    failures = []
    for name, source in sources().items():
        if not _is_intact(target / name, source):
            try:
                _download(name, target)
            except _BadFileError as error:
                # One address that has gone should not cost a class the other series.
                failures.append(str(error))
    if failures:
        raise DownloadError("\n".join(failures))
    return target


class _BadFileError(DownloadError):
    """The server answered, but not with the published file."""


def _folder() -> Path:
    if named := os.environ.get("EPIWIDGETS_DATA"):
        return Path(named).expanduser()
    return cache_folder("data") or Path(_scratch_folder().name)


@functools.cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="epiwidgets-")


def _is_intact(path: Path, source: Source) -> bool:
    try:
        return (
            path.stat().st_size == source.size
            and hashlib.sha256(path.read_bytes()).hexdigest() == source.sha256
        )
    except OSError:
        return False


def _download(name: str, folder: Path) -> None:
    if os.environ.get("EPIWIDGETS_OFFLINE", "").strip().lower() not in ("", "0", "false", "no"):
        raise DownloadError(
            f"{name} has not been downloaded, and EPIWIDGETS_OFFLINE forbids it. {HOW_TO_GET}"
        )
    import pooch
    import requests

    source = sources()[name]
    progress = _Progress(name, source.size)
    downloader = pooch.HTTPDownloader(
        progressbar=progress,
        chunk_size=_Progress.CHUNK,
        timeout=(_SECONDS_TO_CONNECT, _SECONDS_OF_SILENCE),
    )
    pooch.get_logger().setLevel("WARNING")  # the progress bar says the same
    try:
        pooch.retrieve(source.url, f"sha256:{source.sha256}", name, folder, downloader=downloader)
    except requests.HTTPError as error:
        raise _BadFileError(
            f"Could not download {name}: {error}. Try again later. {HOW_TO_GET}"
        ) from error
    except (requests.ConnectionError, requests.Timeout) as error:
        raise DownloadError(
            f"Could not download {name}: there is no connection to the server. {HOW_TO_GET}"
        ) from error
    except (requests.RequestException, ValueError) as error:
        raise _BadFileError(
            f"The download of {name} was cut off or is not the published file, so it was thrown "
            f"away. Try again; a Wi-Fi login page can be the cause. {HOW_TO_GET}"
        ) from error
    except OSError as error:
        raise DownloadError(
            f"Could not save {name} in {str(folder)!r}: {error.strerror or error}. "
            "Choose a folder that you may write to."
        ) from error
    finally:
        progress.close()


class _Progress:
    """The bar that pooch drives. It appears with the first byte, so a failure leaves no bar."""

    CHUNK = 16_384

    def __init__(self, name: str, size: int) -> None:
        from tqdm import tqdm

        self._size = size
        self._new_bar = functools.partial(
            tqdm, desc=name, total=size, unit="B", unit_scale=True, ncols=90, file=sys.stdout
        )
        self._bar: tqdm | None = None

    def update(self, count: int) -> None:
        if self._bar is None:
            self._bar = self._new_bar()
        # pooch counts whole chunks, and compressed bytes at the end.
        self._bar.update(min(count, self._size - self._bar.n))

    def reset(self) -> None:
        """Ignore pooch's rewind before its last update."""

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
