from reference import FOLDER, PAGES

for name, update in PAGES.items():
    page = FOLDER / name
    page.write_text(update(page.read_text()))
