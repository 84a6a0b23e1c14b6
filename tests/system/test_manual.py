"""The manual says what the programs do, and its commands work."""

import re

import pytest

import manual
from harness import programs

README = (programs.SOURCE / "README.md").read_text()


@pytest.fixture
def hosts(site):
    return manual.Hosts(site)


@pytest.fixture
def linked(hosts):
    for heading in ("Set up the host that listens", "Set up the host that dials"):
        hosts.follow(manual.steps("docs/getting-started.md", heading))
    hosts["sensor"].shell("systemctl enable --now mmhd")
    return hosts


def follow_recipe(hosts, heading):
    hosts.follow(manual.steps("docs/recipes.md", heading))


def test_getting_started_works_from_top_to_bottom(hosts):
    hosts.follow(manual.steps("docs/getting-started.md"))
    with pytest.raises(AssertionError, match="does not know our key"):
        hosts["sensor"].shell("mmh pipe echo")


def test_the_readmes_two_hosts_work(hosts):
    hosts.follow(manual.steps("README.md"))


def test_the_syslog_recipe_delivers_a_line(linked):
    collector = linked["hq"].collect(514)
    follow_recipe(linked, "syslog")
    collector.wait_for_log("pump started")


def test_the_statsd_recipe_delivers_both_metrics(linked):
    collector = linked["hq"].collect(8125)
    follow_recipe(linked, "statsd")
    collector.wait_for_log(r"^pump\.starts:1\|c")
    collector.wait_for_log(r"^pump\.stops:1\|c")


def test_the_ssh_recipe_logs_in(linked):
    follow_recipe(linked, "ssh through ProxyCommand")


def test_the_nat_recipe_reaches_the_host_that_dialled(linked):
    follow_recipe(linked, "A host behind NAT")


@pytest.mark.parametrize("content", [None, b"", b"no newline", bytes(range(256)) * 4096],
                         ids=["default", "empty", "unterminated", "binary"])
def test_the_demo_carries_a_file_and_cleans_up(site, content):
    scratch = site.folder / "scratch"
    scratch.mkdir()
    file = [] if content is None else [site.write("a file", content)]
    output = programs.run("env", f"TMPDIR={scratch}", programs.SOURCE / "scripts/demo", *file)
    for phrase in (b"kernel ", b"the same as", b"forged", b"replayed", b"two real hosts"):
        assert phrase in output.stdout
    assert not list(scratch.iterdir())


def test_the_demos_three_commands_work_between_two_hosts(hosts):
    demo = (programs.SOURCE / "scripts/demo").read_text()
    enrol, serve, use = re.findall(r"^(?:hq|laptop)\$ +(.*)", demo, re.MULTILINE)
    hosts["hq"].shell(enrol)
    hosts["hq"].spawn(*serve.split()).wait_for_log("ready")
    hosts["sensor"].shell("scp -p hq.example.org:laptop.conf .")
    assert hosts["sensor"].shell(use) == "hello\n"


def help_of(program, *command):
    return programs.run(programs.BUILD / program, *command, "--help").stdout.decode()


def assert_flags_documented(help_text, page):
    flags = re.findall(r"^ +(?:-\w, )?(--[\w-]+)", help_text, re.MULTILINE)
    assert flags
    for flag in flags:
        assert re.search(re.escape(flag) + r"(?![\w-])", page), flag


def man_page(name):
    return (programs.SOURCE / "man" / name).read_text().replace("\\-", "-")


def commands_of(program):
    listing = help_of(program).split("Commands:\n")[1].split("\n\n")[0]
    commands = re.findall(r"^  (\S+(?: [a-z]+)?)  ", listing, re.MULTILINE)
    assert len(commands) > 5
    return commands


def test_every_command_and_flag_of_mmh_is_in_its_man_page():
    common, *sections = man_page("mmh.1").split("\n.SS ")
    for command in commands_of("mmh"):
        own, = [section for section in sections if re.match(command + r"\s", section)]
        assert_flags_documented(help_of("mmh", *command.split()), common + own)


def test_every_flag_of_mmhd_is_in_its_man_page():
    assert_flags_documented(help_of("mmhd"), man_page("mmhd.8"))


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [programs.SOURCE / "README.md", programs.SOURCE / "proto/PROTOCOL.md",
             *programs.SOURCE.glob("docs/*.md")]
    for page in pages:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_readme_lists_every_page():
    for page in programs.SOURCE.glob("docs/*.md"):
        assert f"(docs/{page.name})" in README
