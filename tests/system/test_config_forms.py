"""Configuration and key files as people save them read like clean ones."""
import os
import re
import subprocess
from pathlib import Path

import pytest

# Alice's key pair and Bob's public key from RFC 7748, section 6.1.
PRIVATE = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo="
PUBLIC = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo="
PEER = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="

KEY_FILE = "cl\u00e9 \u9375\U0001f511.key"
CONFIG = f"""\
[daemon]
private_key_file = {KEY_FILE}
include = peers.d/*.conf
[service db]
to = tcp://127.0.0.1:5432
[service echo]
to = builtin:echo
[peer hq]
public_key = {PEER}
allow = db, echo
address = udp://hq.example.org:1, tcp://[::1]:2
"""
LISTED = ["hq", PEER, "db,echo", "udp://hq.example.org:1,tcp://[::1]:2"]


def each_line(template):
    return lambda text: "".join(template.format(line) for line in text.splitlines()).encode()


def replaced(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text, flags=re.MULTILINE).encode()


def encoded(encoding, mark=""):
    return lambda text: (mark + text.replace("\n", "\r\n")).encode(encoding)


FORMS = {
    "clean": str.encode,
    "BOM": encoded("utf-8", "\ufeff"),
    "BOMs left by cat": each_line("\ufeff{}\n"),
    "CRLF": each_line("{}\r\n"),
    "CR": each_line("{}\r"),
    "CRLF converted twice": each_line("{}\r\r\n"),
    "UTF-16 LE": encoded("utf-16-le", "\ufeff"),
    "UTF-16 BE": encoded("utf-16-be", "\ufeff"),
    "UTF-16 LE, no BOM": encoded("utf-16-le"),
    "UTF-16 BE, no BOM": encoded("utf-16-be"),
    "UTF-32 LE": encoded("utf-32-le", "\ufeff"),
    "UTF-32 BE": encoded("utf-32-be", "\ufeff"),
    "Latin-1 in a comment": lambda text: b"# caf\xe9\n" + text.encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
    "blanks": each_line("\n \t{} \t\n\f\n"),
    "blanks from a web page": each_line("\u00a0\u00a0{}\u200b\n"),
    "# comments": each_line("# it's [a] = \"b\n{} # c = d, it's\n"),
    "; comments": each_line("  ; a\n{}\t;b\n"),
    "long lines": each_line("#" + "-" * 5000 + "\n{}" + " " * 300 + "\n"),
    "double quotes": replaced(r"(?<= = ).*|^[^\s[]+$", r'"\g<0>"'),
    "single quotes, then a comment": replaced(r"(?<= = ).*|^[^\s[]+$", r"'\g<0>'# a"),
    "curly quotes": replaced(r"(?<= = ).*|^[^\s[]+$", "\u201c\\g<0>\u201d"),
}
CONFIG_FORMS = {
    **FORMS,
    "upper case": replaced(r"^\[?\w+", lambda match: match[0].upper()),
    "title case": replaced(r"^\[?\w+", lambda match: match[0].title()),
    "tight": replaced(r" (=) |(,) ", r"\1\2"),
    "aligned": replaced(r" (=) |(,) ", "\t\u00a0\\1\\2\u00a0\t"),
    "quoted items": replaced(r"= (.*), (.*)", r"""= "\1" , '\2'"""),
    "trailing commas": replaced(r".*, .*", r"\g<0>,"),
    "repeated lists": replaced(r"^(\w+) = (.*), ", r"\1 = \2\n\1 = "),
    "loose headers": replaced(r"^\[(\w+) (\w+)\]", r'[ \1  "\2" ]'),
}


def mmh(*arguments, stdin=b""):
    program = Path(os.environ["MMH_BUILD"]) / "mmh"
    result = subprocess.run([program, *arguments], input=stdin, capture_output=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return result.stdout.decode()


def save(path, content):
    path.touch(0o600)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("form", CONFIG_FORMS)
def test_a_configuration_reads_like_a_clean_one(tmp_path, form):
    save(tmp_path / KEY_FILE, PRIVATE.encode())
    config = save(tmp_path / "mmhd.conf", CONFIG_FORMS[form](CONFIG))
    assert mmh("-c", config, "peer", "list").split() == LISTED


@pytest.mark.parametrize("form", FORMS)
def test_a_key_reads_like_a_clean_one(tmp_path, form):
    key = FORMS[form](PRIVATE + "\n")
    assert mmh("pubkey", stdin=key) == PUBLIC + "\n"
    save(tmp_path / KEY_FILE, key)
    config = save(tmp_path / "mmhd.conf", CONFIG.encode())
    assert PUBLIC in mmh("-c", config, "peer", "add", "a", "--address", "localhost")


def test_a_configuration_may_come_through_a_pipe():
    text = CONFIG.replace(f"_file = {KEY_FILE}", f" = {PRIVATE}")
    assert mmh("-c", "/dev/stdin", "peer", "list", stdin=text.encode()).split() == LISTED
