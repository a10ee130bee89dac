"""Find recordings on disk, and download the paper's."""

import os
from pathlib import Path

from lrao_pl.outputs import atomic

MAGNETIC = "FSSP3exer14_1.mat"
_URL = (
    "https://raw.githubusercontent.com/jonaslindenberger/LRao-detector/"
    f"608b429628ec67c23f7a0cf902d683490fe473ac/{MAGNETIC}"
)
_SHA256 = "f0452599c98cbe7e7dedb044009c154cc7d029064dcffbc139eefe1977ed32a4"


def data_folders() -> list[Path]:
    """Where recordings are kept, best first: $LRAO_DATA_DIR if it is set, and ./data."""
    return [Path(folder).expanduser() for folder in (os.environ.get("LRAO_DATA_DIR"), "data") if folder]


def locate(path: str | Path) -> Path:
    """Return `path` if it exists; a bare file name is also sought in the `data_folders`."""
    given = Path(path).expanduser()
    # The text decides, because Path drops the folder from "./name".
    folders = data_folders() if str(path) == given.name else []
    for candidate in (given, *(folder / given for folder in folders)):
        if candidate.exists():
            return candidate
    message = f"{path}: no such file" + (f" here or in {' or '.join(map(str, folders))}" if folders else "")
    if given.name == MAGNETIC:
        message += "; download it with `lrao fetch`, or point --data.path or LRAO_DATA_DIR at your copy"
    raise ValueError(message)


def fetch(folder: str | Path, url: str = _URL, sha256: str = _SHA256) -> Path:
    """Download the magnetic recording into `folder`, unless it is there, and return its path.

    The file gets its name only once it is whole and its checksum is right.
    """
    import pooch  # Slow to import, and `locate` has no use for it.

    target = Path(folder).expanduser() / MAGNETIC
    if target.is_file():
        if pooch.file_hash(str(target)) != sha256:
            raise ValueError(f"{target} exists but has the wrong sha256; move it away and fetch again")
        return target
    with atomic(target) as partial:
        try:
            pooch.HTTPDownloader(timeout=30)(url, str(partial), None)
        except OSError as error:
            raise ValueError(
                f"cannot download {url} ({type(error).__name__}); save it as {target} by other means"
            ) from error
        if pooch.file_hash(str(partial)) != sha256:
            raise ValueError(f"the download from {url} has the wrong sha256 and was discarded")
    return target
