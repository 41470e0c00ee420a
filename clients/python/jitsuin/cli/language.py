"""The language of a command: choosing it, and having click speak it too."""

import gettext
import os
import sys

from jitsuin import _language
from jitsuin._disk import windows

_LOCALE_VARIABLES = ("LC_ALL", "LC_MESSAGES", "LANG")


def chosen() -> str:
    """JITSUIN_LANG, or else the locale as gettext reads it, or else the display language of Windows."""
    if asked := os.environ.get("JITSUIN_LANG"):
        return _language.first_known([asked])
    locale = next(filter(None, map(os.environ.get, _LOCALE_VARIABLES)), "")
    if not locale:
        return _language.first_known([_windows_locale()] if windows.IS_WINDOWS else [])
    if locale.partition(".")[0] in ("C", "POSIX"):
        return _language.ENGLISH
    return _language.first_known([*os.environ.get("LANGUAGE", "").split(":"), locale])


def _windows_locale() -> str:
    if sys.platform == "win32":
        import ctypes
        import locale

        return locale.windows_locale.get(ctypes.windll.kernel32.GetUserDefaultUILanguage(), "")
    return ""


def speak(language: str) -> None:
    """From now on, our messages and click's are in `language`."""
    if language != _language.reader_language():
        _language.set_own_language(language)
        # click asks gettext's default domain, which takes its language from the environment.
        gettext.bindtextdomain(_language.DOMAIN, _language.FOLDER)
        gettext.textdomain(_language.DOMAIN)
        os.environ["LANGUAGE"] = language
