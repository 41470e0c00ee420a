"""Both commands, as a reader of Japanese meets them."""

import csv
import re
import sys
import unicodedata

import pytest

from jitsuin.cli import language
from support.agent import BIN
from support.records import signed
from support.tools import run

KANA = re.compile("[ぁ-んァ-ヶ]")
ENGLISH = re.compile(r"\b[A-Za-z][a-z]+ [a-z]{2,} [a-z]{2,}\b")
# One process prints every page, as starting one for each would take half a minute.
EVERY_PAGE = """
import sys, click
from jitsuin.cli import group, framework
from jitsuin_agent.cli.main import group as agent_group

def walk(command, context):
    print(command.get_help(context), end="\\n\\f")
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        below = command.get_command(context, name)
        walk(below, below.context_class(below, context, name))

for root in (group, agent_group):
    sys.argv = ["jitsuin", "--version"]
    try:
        framework.run(root, "jitsuin")
    except SystemExit:
        walk(root, root.context_class(root, info_name="jitsuin"))
"""


def columns(text):
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def in_japanese(home):
    return {"env": home.environment | {"JITSUIN_LANG": "ja"}}


@pytest.mark.parametrize(
    ("variables", "wanted"),
    [
        ({}, "en"),
        ({"JITSUIN_LANG": "ja"}, "ja"),
        ({"JITSUIN_LANG": "JA-jp", "LC_ALL": "C"}, "ja"),
        ({"JITSUIN_LANG": "en", "LANG": "ja_JP.UTF-8"}, "en"),
        ({"JITSUIN_LANG": "fr", "LANG": "ja_JP.UTF-8"}, "en"),
        ({"JITSUIN_LANG": "", "LANG": "ja_JP.eucJP"}, "ja"),
        ({"LC_MESSAGES": "ja_JP.UTF-8", "LANG": "en_US.UTF-8"}, "ja"),
        ({"LC_ALL": "C.UTF-8", "LANG": "ja_JP.UTF-8", "LANGUAGE": "ja"}, "en"),
        ({"LANG": "en_US.UTF-8", "LANGUAGE": "fr:ja:en"}, "ja"),
    ],
)
def test_the_variable_chooses_and_else_the_locale(monkeypatch, variables, wanted):
    monkeypatch.delenv("LANG")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert language.chosen() == wanted


def test_every_help_page_is_japanese_and_fits_the_terminal():
    output = run(
        sys.executable, "-c", EVERY_PAGE, env={"JITSUIN_LANG": "ja", "COLUMNS": "80"}
    ).stdout.decode()
    pages = output.split("\f")[:-1]
    assert len(pages) > 50
    for page in pages:
        assert "使い方: " in page
        assert max(map(columns, page.splitlines())) <= 80, page
        assert not re.search("^ *[、。）]", page, re.MULTILINE), page
        prose = re.sub(r"使い方: .*|`[^`]*`", "", page)
        assert not ENGLISH.search(prose), page


def test_english_opens_no_catalogue():
    script = """
import sys
sys.addaudithook(lambda event, details: event == "open" and print(details[0], file=sys.stderr))
from jitsuin.cli import main
sys.argv = ["jitsuin", "sign", "--help"]
main()
"""
    opened = {
        asked: run(sys.executable, "-c", script, env={"JITSUIN_LANG": asked}).stderr for asked in ("en", "ja")
    }
    assert [b"jitsuin.mo" in opened[asked] for asked in ("en", "ja")] == [False, True]
    assert b"help_pages" not in opened["en"]


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("sign a", "次のオプションが必要です: '--key'。"),
        ("sign --key a --format x a", "'cades', 'xades', 'pdf' の中から選んでください。"),
        ("status a", "余分な引数があります (a)。書式は jitsuin status [OPTIONS] です。"),
        ("sign\u3000--key a", "全角の空白は、引数の区切りになりません。"),
        ("sign --key\u3000a b", "全角の空白は、引数の区切りになりません。"),
        ("stauts", "`jitsuin status` の誤りではありませんか。"),
        ("start", "`jitsuin-agent start` の誤りではありませんか。"),
        ("verify absent", "absent を読み込めません（ファイルまたはフォルダーがありません）。"),
    ],
)
def test_mistakes_are_explained_in_japanese_under_a_japanese_locale(tmp_path, arguments, wanted):
    environment = {"LANG": "ja_JP.UTF-8", "PYTHONUTF8": "1", "JITSUIN_HOME": "home"}
    result = run(BIN / "jitsuin", *arguments.split(" "), env=environment, cwd=tmp_path, check=False)
    assert result.returncode == 2
    assert result.stderr.decode().startswith("エラー: ")
    assert wanted in result.stderr.decode()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("\nmonths\u3000= 3", "2 行目の 7 文字目: .*全角の空白があります"),
        ('{\n"months" 3}', "2 行目の 10 文字目: "),
    ],
)
def test_the_place_of_a_syntax_error_is_given_in_japanese(office, tmp_path, text, wanted):
    (tmp_path / "a").write_text(text)
    arguments = ("shinsei", "create", "--key", "company", "--dry-run", "--application", tmp_path / "a")
    assert re.search(wanted, office.cli(*arguments, status=2, **in_japanese(office)).stderr)


def test_a_table_is_aligned_by_display_width(office):
    header, *rows = office.cli("key", "list", **in_japanese(office)).stdout.splitlines()
    row = next(row for row in rows if row.startswith("soft/company"))
    assert columns(header.partition("有効期限")[0]) == columns(row[: re.search(r"20\d\d-", row).start()])


def test_what_scripts_read_is_the_same_in_both_languages(office, tmp_path):
    signature = signed(office, tmp_path / "a.txt")
    (tmp_path / "a.txt").write_text("changed")
    for arguments in (("key", "public", "company"), ("status", "--json")):
        assert office.cli(*arguments, **in_japanese(office)).stdout == office.cli(*arguments).stdout
    problems = [
        office.cli("verify", signature, "--json", status=1, **options).json["signatures"][0]["problems"]
        for options in ({}, in_japanese(office))
    ]
    assert problems[0] == problems[1] != []


def test_results_and_reports_are_japanese(office, tmp_path):
    folder, options = tmp_path / "f", in_japanese(office)
    signed(office, folder / "good.txt", level="t")
    bad = signed(office, folder / "bad.txt")
    (folder / "bad.txt").write_text("changed")
    cause = "署名された文書とは別の文書であるか、文書が変更されています。"

    tree = office.cli("verify", bad, status=1, **options).stdout
    assert tree.startswith(f"{bad}: 無効\n")
    assert f"問題: {cause}" in tree
    assert "[CONTENT_MISMATCH]" in tree
    for name in ("r.csv", "r.html"):
        summary = office.cli("verify", folder, "--report", tmp_path / name, status=1, **options).stdout
    assert "有効 1 件、無効 1 件" in summary
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["判定"], row["日時の根拠"]) for row in rows] == [
        ("無効", "署名者の申告"),
        ("有効", "タイムスタンプ"),
    ]
    page = (tmp_path / "r.html").read_text()
    assert all(part in page for part in ('<html lang="ja">', "検証報告書", cause, '<tr class="invalid">'))


def test_a_question_is_asked_in_japanese_and_takes_an_answer_in_either_width(office, monkeypatch):
    monkeypatch.setitem(office.environment, "JITSUIN_LANG", "ja")
    office.client.create_key("doomed", "p256")
    for answers, outcome in ((["たぶん", ""], "何も変更していません"), (["ｙ"], "を削除しました")):
        terminal = office.terminal("key", "delete", "doomed")
        for answer in answers:
            terminal.expect_exact("を削除しますか？ 元には戻せません。 [y/N]: ")
            terminal.sendline(answer)
        terminal.expect_exact(outcome)
        terminal.wait()


def test_an_agent_started_in_japanese_logs_and_answers_programs_in_english(new_home):
    home = new_home()
    home.environment |= {"JITSUIN_LANG": "ja", "LANG": "ja_JP.UTF-8", "PYTHONUTF8": "1"}
    settings = (home.path / "config.toml").read_text()
    home.configure("[agent]\nstop_seconds = -1")
    assert "stop_seconds には、" in home.daemon("start", status=2).stderr

    home.configure(settings, replace=True).start()
    home.configure("[agent]\nstop_seconds = -1").reload()
    home.cli("lock", "soft")
    assert "は施錠中です" in home.cli("key", "create", "a", status=5).stderr
    assert "は施錠中です" in home.cli("status").stdout
    assert home.client.status().tokens[0].detail.startswith("Token soft is locked.")
    assert any("stop_seconds must be from" in entry.get("cause", "") for entry in home.log())
    assert not KANA.search(f"{(home.path / 'agent.log').read_text()}{home.log()}{home.audit()}")
