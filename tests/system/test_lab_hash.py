"""mmh-lab's mac and hash commands, held to the vectors and to a big-integer model."""

import random

import pytest

import lab_model as model
from lab_runner import SEED, numbers, report, run, text, vectors

PRIMES = [2, 251, 2**61 - 1, 2**64 - 59]
MODULI = [2, 45, 2**63, 2**64 - 1]
SETTINGS = {
    **dict.fromkeys(["mmh-star", "nmh-star", "poly", "affine"], [{"modulus": p} for p in PRIMES]),
    **dict.fromkeys(["gmmh", "rdh", "grdh"], [{"modulus": n} for n in MODULI]),
    **dict.fromkeys(["mmh32-star", "h32", "mmh32", "nmh32", "multiply-shift"],
                    [{}, {"word_bits": 1}, {"word_bits": 5}, {"word_bits": 31}]),
    "mmh64": [{}, {"word_bits": 8}, {"word_bits": 33}, {"word_bits": 63}],
    "cw": [{"modulus": 7}, {"modulus": 251, "size": 10}, {"modulus": 2**64 - 59, "size": 2**40}],
    "vu": [{}, {"word_bits": 4}, {"modulus": 251}, {"modulus": 2**64 - 59}],
}


def mac_data(fill, size):
    if fill.startswith("hex:"):
        return bytes.fromhex(fill[4:])
    unit = {"zero": b"\0", "ff": b"\xff", "ramp": bytes(range(251))}[fill]
    return (unit * (size // len(unit) + 1))[:size]


def test_mac_gives_the_vectors_tags():
    rows = vectors("mac.txt")
    for bits, counter, fill, size, tag in rows[::5] + rows[-4:]:
        data = mac_data(fill, int(size))
        assert text("mac", key=SEED, counter=counter, bits=bits, data=data) == tag


def test_mac_reads_a_file_or_a_pipe_and_has_128_bits_by_default(tmp_path):
    data = random.Random(1).randbytes(200_000)
    (tmp_path / "a file").write_bytes(data)
    tag = text("mac", key=SEED, counter=2**64 - 2, bits=128, data=data)
    assert len(tag) == 32
    assert text(["mac", str(tmp_path / "a file")], key=SEED, counter=2**64 - 2) == tag
    assert report("mac -", key=SEED, counter=2**64 - 2, data=data, env={"MMH_KERNEL": "portable"}) \
        == {"tag": tag, "kernel": "portable"}


@pytest.mark.parametrize("name", ["missing", "."])
def test_an_unreadable_file_gives_no_tag(tmp_path, name):
    status, out, err = run(["mac", str(tmp_path / name)], key=SEED, counter=0)
    assert (status, out) == (1, "")
    assert f"cannot read {tmp_path / name}" in err


def test_hash_gives_the_vectors_values():
    for family, key, message, value in vectors("families.txt"):
        assert text(["hash", family], key=key, message=message) == value


def key_ranges(family, length, limit, setting, gcds):
    """Each of a lane's key words as (limit, gcd)."""
    wide = limit if "modulus" in setting else limit**2
    return {
        "rdh": [(limit, 1)] * length,
        "grdh": [(limit, gcd) for gcd in gcds or []],
        "poly": [(limit, None)] * 2,
        "affine": [(limit, None)] * (length + 1),
        "multiply-shift": [(wide, None)] * (length + 1),
        "cw": [(limit, 1), (limit, None)],
        "vu": [(limit, None)] * length + [(wide, None)] * 2,
    }.get(family, [(limit, None)] * length)


@pytest.mark.parametrize("family", model.FAMILIES)
def test_every_family_follows_the_model_with_given_and_seeded_keys(family):
    rng = random.Random(family)
    for setting, lanes, independent in zip(SETTINGS[family] * 2, [1, 2, 3, 4, 4, 1, 2, 3],
                                           [False, True] * 2 + [False, False, True, False]):
        limit = setting.get("modulus") or 2 ** setting.get("word_bits", 32 << (family == "mmh64"))
        length = 1 if family == "cw" else 2 * rng.randint(1, 20)
        toeplitz = not independent and model.FAMILIES.index(family) < model.FAMILIES.index("poly")
        gcds = None
        if family == "grdh":
            gcds = [rng.choice([t for t in (1, 2, 3, 5, limit) if limit % t == 0])
                    for _ in range(length)]
            gcds = gcds[:1] * length if toeplitz else gcds
        ranges = key_ranges(family, length, limit, setting, gcds)
        stride = 1 if toeplitz else len(ranges)
        words = model.stream(SEED, family, 0)
        key = [model.draw(words, *r) for r in (ranges * lanes)[:len(ranges) + (lanes - 1) * stride]]
        message = [rng.choice([limit - 1, rng.randrange(limit)]) for _ in range(length)]

        expected = [model.lane(family, key[t * stride:], message, **setting) for t in range(lanes)]
        options = dict(setting, message=message, lanes=lanes, independent=independent, gcds=gcds)
        assert numbers(text(["hash", family], key=key, **options)) == expected
        assert numbers(report(["hash", family], seed=SEED, **options)["hash"]) == expected


def test_the_length_of_the_key_tells_toeplitz_lanes_from_independent_ones():
    assert text("hash mmh32", lanes=2, message=[1, 10], key=[1, 2, 3]) == "21,32"
    assert text("hash mmh32", lanes=2, message=[1, 10], key=[1, 2, 3, 4]) == "21,43"


def test_half_constant_is_a_table_entry_and_then_the_constant():
    assert text("hash half-constant", word_bits=2, key=[0, 1, 3, 2, 1], message=[2]) == "13"


@pytest.mark.parametrize("leaves, block, lanes, independent, levels", [
    ("mmh32", 32, 1, False, 0), ("mmh32", 3, 1, False, 0), ("mmh32", 9, 4, False, 0),
    ("mmh32", 512, 2, True, 0), ("nmh32", 8, 2, False, 0), ("mmh64", 7, 3, True, 0),
    ("mmh32", 32, 2, False, 1), ("mmh32", 8, 3, True, 2), ("nmh32", 32, 1, False, 2),
])
def test_trees_and_the_mixed_form_follow_the_model(leaves, block, lanes, independent, levels):
    rng = random.Random(block)
    full = block * (8 if leaves == "mmh64" else 4)
    two_levels_full = min(full * block // lanes, 20_000)
    for size in [0, 3, full - 1, full, two_levels_full - 1, two_levels_full, 70_001]:
        data = rng.randbytes(size)
        expected = model.digest(data, SEED, leaves, block, lanes, independent, levels)
        assert text(["hash", "mixed" if levels else "tree"], seed=SEED, leaves=leaves, block=block,
                    lanes=lanes, independent=independent, levels=levels or None,
                    data=data) == expected.hex()
