"""The .po file that a translator edits, and the .mo file that is shipped."""

from io import BytesIO
from pathlib import Path

from babel.messages import Catalog, mofile, pofile

from jitsuin._language import DOMAIN, FOLDER, JAPANESE
from language import source

PO = Path(FOLDER, JAPANESE, "LC_MESSAGES", f"{DOMAIN}.po")
MO = PO.with_suffix(".mo")


def read(path=PO):
    with path.open("rb") as file:
        return pofile.read_po(file, abort_invalid=True)


def updated(old, messages=None):
    """The messages of the source, in its order, with the translations and comments that `old` has for them."""
    new = Catalog(header_comment=old.header_comment, fuzzy=False)
    new.mime_headers = old.mime_headers
    for text, place in messages or source.messages():
        message = new.add(text, locations=[(place, None)])
        if known := old.get(text):
            message.string, message.user_comments = known.string, known.user_comments
            message.flags |= known.flags & {"fuzzy"}
        # Babel takes any per cent sign for a placeholder.
        message.flags.discard("python-format")
    return new


def compiled(catalogue):
    output = BytesIO()
    mofile.write_mo(output, catalogue)
    return output.getvalue()


def write(catalogue, path=PO):
    with path.open("wb") as file:
        pofile.write_po(file, catalogue, width=0, include_lineno=False)
    path.with_suffix(".mo").write_bytes(compiled(read(path)))


def translation(message):
    """Japanese has one form, whatever the number."""
    return message.string[0] if message.pluralizable and message.string else message.string


def untranslated(catalogue):
    return [message.id for message in catalogue if message.id and (message.fuzzy or not translation(message))]
