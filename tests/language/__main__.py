"""`make messages`: update and compile the catalogue, and list what is left to do."""

from language import catalogue, source

japanese = catalogue.updated(catalogue.read())
catalogue.write(japanese)
for line in (*source.faults(), *(f"To translate: {text!r}" for text in catalogue.untranslated(japanese))):
    print(line)
