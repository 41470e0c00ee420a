"""`make messages`: update and compile the catalogues, and list what is left to do."""

from codes import generated
from language import catalogue, source

japanese = catalogue.updated(catalogue.read())
catalogue.write(japanese)
untranslated = catalogue.untranslated(japanese) + generated.write()
for line in (*source.faults(), *(f"To translate: {text!r}" for text in untranslated)):
    print(line)
