"""Loading in the template all that the libraries would load on first use, as a worker can open no file."""

import hashlib
import logging
import pkgutil
import warnings
from contextlib import nullcontext, suppress
from importlib import import_module

from jitsuin._language import LANGUAGES, catalogue
from jitsuin_agent.algorithms import Hash

_MODULES = (
    *("_strptime", "colorsys", "string"),
    "pyhanko_certvalidator.validate",
    *("PIL.ImageFilter", "PIL.MpoImagePlugin", "PIL.TiffImagePlugin"),
)
_PACKAGES = ("cryptography", "encodings", "jitsuin_agent.documents.formats", "jitsuin_agent.pdf")


def load_everything() -> None:
    # Libraries quote documents in their warnings and logs, and a worker has nowhere to write them anyway.
    warnings.simplefilter("ignore")
    logging.disable()
    for name in _MODULES:
        import_module(name)
    for package in _PACKAGES:
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            # Some codecs are for Windows only.
            with suppress(ImportError) if package == "encodings" else nullcontext():
                import_module(found.name)
    import_module("PIL.Image").preinit()
    for language in LANGUAGES:
        catalogue(language)
    for hash_ in Hash:
        with suppress(ValueError):
            hashlib.new(hash_.value)
