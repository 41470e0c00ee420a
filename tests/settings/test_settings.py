import re
import tomllib

import pytest

from jitsuin_agent import settings
from jitsuin_agent.errors import BadInput
from jitsuin_agent.settings.home import Home

HSM = '[tokens.hsm]\nkind = "pkcs11"\nmodule = "m.so"\nlabel = "本番"\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[audti]", "audti is not a setting. Did you mean audit?"),
        (HSM + "worker = 2", "tokens.hsm.worker is not a setting. Did you mean workers?"),
        (HSM + "slot = 0", "tokens.hsm.slot is not a setting"),
        (HSM.replace("label", "lable"), "tokens.hsm.lable is not a setting. Did you mean label?"),
        (HSM.replace("module", "# module"), "tokens.hsm.module is missing"),
        (HSM.replace("pkcs11", "pkcs12"), "tokens.hsm.kind must be one of"),
        (HSM + 'workers = "2"', "tokens.hsm.workers must be a whole number"),
        (HSM + "workers = true", "tokens.hsm.workers must be a whole number"),
        (HSM + "workers = 0", "tokens.hsm.workers must be from 1 to 64"),
        (HSM + "timeout_seconds = nan", "tokens.hsm.timeout_seconds must be from"),
        (HSM + 'pin_file = "none.pin"', "none.pin cannot be read"),
        ("[keys.company]\nsign_digest = true", "keys.company must name one key in full"),
        ('[trust]\nanchors = ["soft.pin"]', "trust.anchors cannot be used. soft.pin: "),
        ("[tokens", "config.toml cannot be read"),
        (HSM + HSM, "Merge the two tables"),
    ],
)
def test_a_mistake_is_named(new_home, text, expected):
    with pytest.raises(BadInput, match=re.escape(expected)):
        settings.load(Home(new_home().configure(text).path))


def test_a_mistake_stops_the_start_with_one_line(new_home):
    failed = new_home().configure("[agent]\nlog_levle = 1").daemon("start", status=2)
    assert failed.stderr == "Error: config.toml: agent.log_levle is not a setting. Did you mean log_level?\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_settings_are_read_as_windows_saves_them(new_home, encoding):
    home = Home(new_home().path)
    home.config.write_bytes(HSM.replace("\n", "\r\n").encode(encoding))
    assert settings.load(home).tokens["hsm"].config.label == "本番"


def test_the_examples_in_a_new_file_are_toml(blank_home):
    examples = (blank_home.path / "config.toml").read_text().partition("\n\n# [")[2]
    tables = tomllib.loads("[" + re.sub(r"(?m)^# ?", "", examples))
    assert {"tokens", "audit", "tcp", "keys"} <= tables.keys()
