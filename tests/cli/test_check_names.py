"""What `jitsuin-agent check` says of names that stand for nothing, and the manual's second SoftHSM token."""

import re

from support.agent import BIN
from support.tls import Served
from support.tools import ROOT, run


def warned(home):
    report = home.daemon("check", "--json", status=None).json
    assert report["problems"] == []
    return sorted((found["reason"], found["field"]) for found in report["warnings"])


def test_check_warns_of_rights_and_approvers_that_name_nothing(new_home):
    served = Served(home := new_home())
    served.add(
        "sound", '"soft/seal" = ["sign"], "soft/s*" = ["sign"], "soft/new-*" = ["manage"], "*" = ["inspect"]'
    )
    served.add("slip", '"soft/sael" = ["sign"]').add("prefix", '"soft/x*" = ["sign"]')
    home.configure('[keys."soft/seal"]\napprovers = ["sound", "local", "manger"]')
    home.configure('[keys."soft/Seal"]\napprovers = ["sound"]').start().client.create_key("seal", "p256")
    no_client = ("SETTING_NAMES_NO_CLIENT", 'keys."soft/seal".approvers')
    fields = ("clients.prefix.rights", "clients.slip.rights", 'keys."soft/Seal"')
    everything = [no_client, *(("SETTING_NAMES_NO_KEY", field) for field in fields)]
    assert warned(home) == everything
    home.client.lock("soft")
    assert warned(home) == [no_client]
    assert warned(home.stop()) == everything
    assert "Warning: The approver 'manger'" in home.daemon("check").stdout


def test_the_manuals_second_softhsm_token_holds_keys_of_its_own(new_home):
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs/guides/use-an-hsm-or-tpm.md").read_text(), re.DOTALL
    )
    home = new_home().start()
    home.client.create_key("company", "p256")
    environment = home.environment | {"PATH": f"{BIN}:{home.environment['PATH']}"}
    run("sh", "-ec", next(block for block in blocks if "second.pin" in block), cwd=home.path, env=environment)
    assert [key["name"] for key in home.cli("key", "list", "--json").json["keys"]] == [
        "second/payroll",
        "soft/company",
    ]
    assert (home.path / "second.pin").read_text().strip() != home.pin
