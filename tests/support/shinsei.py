"""One application and its bytes, written out without the product's encoder."""

import hashlib

CODE = "Mihon-2468"
FIELDS = {
    "corporate_name": "見本商店",
    "corporate_address": "港区１\u2212２",
    "representative_name": "高見花子",
    "representative_title": "取締役",
    "months": 3,
    "corporate_name_romaji": "MIHON",
    "representative_name_romaji": "HANA",
}

HEADER = "300B 020101 A4023000 A4023000"
SUBJECT = "A521 301F 310E 300C 060355040A 0C05 4D49484F4E 310D 300B 0603550403 0C04 48414E41"
EXTENSIONS = """
    A941 303F 06092A8308868F4C010103 0432 3030
        A00A 0C08 8CA9967B8FA49358
        A20C 0C0A 8D608BE68250817C8251
        A30A 0C08 8D828CA989D48E71
        A408 0C06 8EE692F796F0"""
SECRET = (
    "303E 06092A8308868F4C010269 3031 300D 0609608648016503040201 0500 0420"
    + hashlib.sha256(CODE.encode()).hexdigest()
)
PERIOD = "300F 06092A8308868F4C010268 0402 3033"
CODE_CHANGE = bytes.fromhex(f"305C {HEADER} A04D 304B 3049 3005 020100 3000 3040 {SECRET}")


def request_bytes(spki, romaji=True):
    """certReq, given the 294 bytes of an RSA-2048 SubjectPublicKeyInfo."""
    start = f"30820193 020100 3082018C {SUBJECT}" if romaji else "30820170 020100 30820169"
    return bytes.fromhex(f"{start} A6820122 {spki[4:].hex()} {EXTENSIONS}")


def file_bytes(spki, signature, romaji=True):
    start = (
        f"3082031B {HEADER} A082030A 30820306 30820302"
        if romaji
        else f"308202F8 {HEADER} A08202E7 308202E3 308202DF"
    )
    pop = f"A1820114 300D 06092A864886F70D01010B 0500 0382010100 {signature.hex()}"
    return bytes.fromhex(f"{start} {request_bytes(spki, romaji).hex()} {pop} 3051 {SECRET} {PERIOD}")
