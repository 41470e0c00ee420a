"""What people usually write for a character that the registry cannot take. These are only ever suggested."""

import unicodedata

_VARIANT_KANJI = (
    "髙高 﨑崎 𠮷吉 德徳 濵浜 栁柳 桒桑 𣘺橋 槗橋 瀨瀬 賴頼 黑黒 淸清 靑青 靏鶴 靍鶴 寬寛 橫横 綠緑 緖緒 "
    "薰薫 鄕郷 郞郎 增増 敎教 曻昇 昻昂 﨔欅 𡈽土 圡土 𠀋丈 𦚰脇 𫝆今 閒間 甁瓶 悅悦 戶戸 步歩 歲歳 每毎 "
    "涉渉 淚涙 渴渇 溫温 狀状 曆暦 歷歴 卽即 巢巣 晚晩 虛虚 錄録 鍊錬 黃黄 內内 吳呉 娛娯 尙尚 彥彦 產産 "
    "稅税 說説 銳鋭 姬姫 緣縁 硏研 俠侠 俱倶 剝剥 吞呑 啞唖 噓嘘 嚙噛 囊嚢 塡填 姸妍 屛屏 屢屡 搔掻 摑掴 "
    "攢攅 潑溌 瀆涜 焰焔 瘦痩 禱祷 簞箪 繡繍 繫繋 萊莱 蔣蒋 蟬蝉 蠟蝋 軀躯 醬醤 醱醗 頰頬 顚顛 驒騨 鷗鴎 "
    "鹼鹸 麴麹 麵麺 𠮟叱 皂皀 冝宜 "
)
# Text copied out of a PDF often has these radicals in place of the kanji that they look like.
_RADICALS = "⺠民 ⻁虎 ⻄西 ⻑長 ⻘青 ⻝食 ⻤鬼 ⻨麦 ⻩黄 ⻫斉 ⻭歯 ⻯竜 ⻲亀 ⺟母 ⼾戸 ⿊黒"

_USUAL = {
    **{pair[0]: pair[1] for pair in f"{_VARIANT_KANJI} {_RADICALS}".split()},
    # The register spells out the kind of company.
    "㈱": "株式会社",
    "㊑": "株式会社",
    "㈲": "有限会社",
    "㊒": "有限会社",
    "㈾": "合資会社",
    "㈴": "合名会社",
    "ゔ": "ヴ",
    "ヷ": "ヴァ",
    "ヸ": "ヴィ",
    "ヹ": "ヴェ",
    "ヺ": "ヴォ",
    "ゕ": "ヵ",
    "ゖ": "ヶ",
    "〝": "“",
    "〟": "”",
    "\u02bc": "'",
    "\u00af": "‾",
    **dict.fromkeys("\u2012\u2013\u2014\u2015\u2043\ufe58", "-"),
    **dict.fromkeys("\u00b7\u2022\u2219\u22c5", "・"),
    **dict(zip("ØøŁłĐđ", "OoLlDd", strict=True)),
    "ß": "ss",
    "Æ": "AE",
    "æ": "ae",
    # Latin text alone lacks these: JIS X 0201 has the second of each pair where ASCII has the first.
    "\\": "¥",
    "~": "‾",
    "\u301c": "-",
}


def candidates(character: str) -> list[str]:
    """Stand-ins for `character` and any marks on it, best first. A field may be able to hold none of them."""
    composed = unicodedata.normalize("NFKC", character)
    bare = "".join(
        part for part in unicodedata.normalize("NFKD", character) if unicodedata.category(part)[0] != "M"
    )
    found = (_USUAL.get(character), composed, _USUAL.get(composed), bare, _USUAL.get(bare))
    return [candidate for candidate in found if candidate and not candidate.isspace()]
