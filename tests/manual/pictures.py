"""`make pictures`: the manual's pictures, from a real agent's work on an invented company's documents."""

import tempfile
from pathlib import Path

from PIL import Image, ImageChops, ImageDraw, ImageFont, ImageOps

from support.agent import AgentHome
from support.manual import DOCS, enrol
from support.sandbox import sandbox
from support.tools import run

MINUTES = """<!doctype html><meta charset="utf-8">
<style>
  @page { size: A4; margin: 20mm 22mm }
  body { font: 11pt/1.9 IPAexGothic }
  h1 { font-size: 18pt; margin: 4mm 0 0 }
</style>
<h1>取締役会議事録</h1>
<p>サンプル商事株式会社
<p style="margin-top: 9mm">日時: 令和8年12月1日 午前10時<br>場所: 東京都千代田区見本町一丁目２番３号 本店会議室
<p><b>議案: 大阪営業所の開設について</b><br>
議長は、来年4月に大阪営業所を開設したいと提案した。審議の結果、出席した取締役の全員が賛成した。
<p>この議事録に、代表取締役 見本太郎と監査役 見本花子が電子署名する。
"""


def chromium(work, page, *options):
    profile = f"--user-data-dir={work}/profile"
    offline = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    run("chromium", "--headless", "--no-sandbox", "--disable-gpu", profile, *offline, *options, page.as_uri())


def scanned_seal(path, right, left):
    """Two columns of two characters in a ring, on white paper."""
    picture, ink = Image.new("RGB", (600, 600), "white"), "#c8232c"
    font = ImageFont.truetype(run("fc-match", "--format=%{file}", "IPAexGothic").stdout.decode(), 185)
    pen = ImageDraw.Draw(picture)
    pen.ellipse((10, 10, 590, 590), outline=ink, width=22)
    for x, column in ((395, right), (205, left)):
        for y, character in zip((205, 395), column, strict=True):
            pen.text((x, y), character, ink, font, anchor="mm", stroke_width=3)
    picture.save(path)
    return path


def save(picture, name):
    framed = ImageOps.expand(picture.convert("RGB"), 1, "#bbbbbb")
    framed.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "images" / name, optimize=True)


def sealed_page(home, work):
    (page := work / "minutes.html").write_text(MINUTES)
    chromium(work, page, "--no-pdf-header-footer", f"--print-to-pdf={work}/minutes.pdf")
    first, second = scanned_seal(work / "a.png", "見本", "太郎"), scanned_seal(work / "b.png", "見本", "花子")
    signed = work / "records/議事録.signed.pdf"
    home.cli(
        "sign", "--key", "company", "--format", "pdf", "--seal", first, work / "minutes.pdf", "-o", signed
    )
    home.cli("sign", "--key", "auditor", "--add-to", signed, "--force", "--seal", second)
    run("pdftoppm", "-png", "-singlefile", "-r", 135, "-H", 640, signed, work / "page")
    save(Image.open(work / "page.png"), "sealed-page.png")


def report(home, work):
    records = work / "records"
    for name in ("注文書.csv", "請求書.csv", "領収書.csv", "メモ.txt"):
        (records / name).write_text(name)
    home.cli("sign", "--key", "company", "--level", "t", records / "注文書.csv", records / "請求書.csv")
    home.cli("timestamp", records / "領収書.csv")
    (records / "請求書.csv").write_text("Changed after signing.")
    home.cli("verify", "records", "--report", "report.html", status=1, cwd=work)
    chromium(
        work,
        work / "report.html",
        "--hide-scrollbars",
        "--window-size=1280,1600",
        f"--screenshot={work}/shot.png",
    )
    shot = Image.open(work / "shot.png").convert("RGB")
    bottom = ImageChops.invert(shot).getbbox()[3]
    save(shot.crop((0, 0, shot.width, bottom + 16)), "report.png")


def main():
    with tempfile.TemporaryDirectory() as name, sandbox((work := Path(name)) / "sandbox") as practice:
        (work / "records").mkdir()
        home = AgentHome(work / "home").init().configure(practice.settings).start()
        try:
            enrol(home, practice, "company", "代表取締役", "見本太郎")
            enrol(home, practice, "auditor", "監査役", "見本花子")
            sealed_page(home, work)
            report(home, work)
        finally:
            home.stop()


if __name__ == "__main__":
    main()
