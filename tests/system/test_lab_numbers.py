"""mmh-lab's count, code and dlog commands."""

import math
from fractions import Fraction

import pytest

from lab_runner import SEED, numbers, report, run, text, vectors


def test_count_gives_the_vectors_and_explains_only_zeros():
    for n, a, b, t, solutions in vectors("congruences.txt"):
        status, out, err = run("count", modulus=n, coefficients=a, target=b, gcds=t)
        assert (status, out) == (0, solutions + "\n")
        assert ("no solution" in err) == (solutions == "0")


@pytest.mark.parametrize("cause, n, a, b, t", [
    ("gcd", 12, [4, 6], 3, None), ("all-zero", 9, [0, 9], 1, [1, 1]),
    ("common-power", 9, [3, 1], 1, [1, 3]), ("full-power", 15, [3, 1], 1, [1, 3]),
    ("lone-term", 9, [1, 3], 3, [1, 1]), ("odd-terms", 4, [1, 1, 1], 2, [1, 1, 1]),
    ("even-terms", 4, [1, 1], 1, [1, 1]),
])
def test_count_names_the_cause_of_a_zero(cause, n, a, b, t):
    options = dict(modulus=n, coefficients=a, target=b, gcds=t)
    assert f"no solution ({cause})" in run("count", **options)[2]
    assert report("count", **options) == {"solutions": "0", "probability": "0", "cause": cause}


def test_count_takes_any_64_bit_modulus():
    p, q, n = 4294967291, 4294967279, 2**64 - 1
    assert int(text("count", modulus=n, coefficients=[15, 45, 0], target=30)) == 15 * n**2
    # Two units mod p sum to 1 in p - 2 ways, and to 0 in p - 1.
    units = dict(modulus=p * q, coefficients=[1, 1], gcds=[1, 1])
    assert int(text("count", target=1, **units)) == (p - 2) * (q - 2)
    assert int(text("count", target=p, **units)) == (p - 1) * (q - 2)
    assert int(text("count", modulus=2**63, coefficients=[1, 1], gcds=[1, 1], target=2)) == 2**62


def test_count_gives_the_collision_probability_that_the_search_finds():
    found = report("epsilon rdh", property="au", modulus=25, length=2)
    first, second = map(numbers, found["pair"])
    difference = [(a - b) % 25 for a, b in zip(first, second)]
    counted = report("count", modulus=25, coefficients=difference, target=0, gcds=[1, 1])
    assert Fraction(counted["probability"]) == Fraction(found["measured"]) == Fraction(1, 4)


@pytest.mark.parametrize("n", [15, 2**64 - 1])
def test_the_code_seals_as_defined_and_opens_only_that(n):
    key = numbers(text("code keygen", modulus=n, length=3))
    x, y, message = key[:3], key[3:], [n - 1, 0, 7]
    assert all(math.gcd(word, n) == 1 for word in y)
    sealed = numbers(text("code seal", modulus=n, key=key, message=message))
    assert sealed == [(m + k) % n for m, k in zip(message, x)] + \
        [sum(m * k for m, k in zip(message, y)) % n]
    assert numbers(report("code open", modulus=n, key=key, ciphertext=sealed)["message"]) == message

    sealed[1] = (sealed[1] + 1) % n
    status, out, err = run("code open", modulus=n, key=key, ciphertext=sealed)
    assert (status, out) == (1, "") and "altered" in err


@pytest.mark.parametrize("words", ["code keygen --modulus 1000003 --length 8",
                                   "dlog keygen --bits 128"])
def test_keys_are_fresh_unless_seeded(words):
    assert text(words) != text(words)
    assert text(words, seed=SEED) == text(words, seed=SEED)


def is_prime(n):
    return all(pow(base, n - 1, n) == 1 for base in (2, 3, 5, 7))


@pytest.mark.parametrize("bits", [32, 33, 67, 2048])
def test_a_dlog_collision_yields_the_factors(bits):
    key = report("dlog keygen", bits=bits, seed=SEED)
    n, g, p, q, order = (int(key[name]) for name in ("modulus", "generator", "p", "q", "order"))
    assert n == p * q and n.bit_length() == bits and order == math.lcm(p - 1, q - 1)
    assert all(map(is_prime, [p, q, p // 2, q // 2]))
    assert all(pow(g, order // prime, n) != 1 for prime in (2, p // 2, q // 2))

    group = dict(modulus=n, generator=g)
    collision = [12345, 12345 + 24 * order]
    for message in collision:
        assert int(text("dlog hash", message=message, **group)) == pow(g, 12345, n)
    assert int(text("hash dlog", modulus=n, key=g, message=5)) == pow(g, 5, n)
    assert report("dlog factor", collision=collision, **group) == {"p": str(p), "q": str(q)}


@pytest.mark.parametrize("collision, why", [([3, 3], "are equal"), ([3, 4], "different hashes")])
def test_factor_wants_a_real_collision(collision, why):
    status, out, err = run("dlog factor", modulus=77, generator=2, collision=collision)
    assert (status, out) == (1, "") and "not a collision" in err and why in err


def test_factor_says_when_the_order_was_not_maximal():
    n = int(report("dlog keygen", bits=128, seed=SEED)["modulus"])
    status, out, err = run("dlog factor", modulus=n, generator=n - 1, collision=[0, 2])
    assert (status, out) == (1, "") and "not maximal" in err
