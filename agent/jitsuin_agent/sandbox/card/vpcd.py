"""Getting the vpcd reader driver without installing its package.

Installed, the package makes every system-wide pcscd listen on all interfaces, where anyone could be a card.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable

PACKAGE = "vsmartcard-vpcd"
_LIBRARY = "libifdvpcd.so"
_SECONDS = 150


def obtain(cache: Path) -> Path:
    """The driver in `cache`, unpacked there from the system's package archive if it is missing."""
    driver = cache.absolute() / _LIBRARY
    if driver.exists():
        return driver
    print(
        tr(
            "Unpacking the Debian package {package} into {cache}. It is not installed.",
            package=PACKAGE,
            cache=cache,
        ),
        file=sys.stderr,
    )
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=driver.parent) as scratch:
            _unpack(Path(scratch)).replace(driver)
    except (OSError, subprocess.SubprocessError, StopIteration) as error:
        lines = (getattr(error, "stderr", None) or str(error)).strip().splitlines()
        raise Unavailable(
            "VIRTUAL_CARD_DRIVER_MISSING",
            tr(
                "{package} cannot be fetched: {output}. "
                "Get {library} from the vsmartcard project, and pass it with --driver.",
                package=PACKAGE,
                output=lines[-1] if lines else tr("it holds no driver"),
                library=_LIBRARY,
            ),
        ) from None
    return driver


def _unpack(scratch: Path) -> Path:
    def run(*command: str) -> None:
        subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True, timeout=_SECONDS)

    try:
        run("apt-get", "download", PACKAGE)
    except subprocess.CalledProcessError:
        # A new machine has no package lists. Lists of our own need no root, and leave the system's alone.
        (scratch / "lists/partial").mkdir(parents=True)
        private = ("-o", f"Dir::State::Lists={scratch}/lists", "-o", f"Dir::Cache={scratch}")
        run("apt-get", *private, "update")
        run("apt-get", *private, "download", PACKAGE)
    run("dpkg", "-x", str(next(scratch.glob("*.deb"))), "unpacked")
    return next(path for path in scratch.glob(f"unpacked/**/{_LIBRARY}*") if not path.is_symlink())
