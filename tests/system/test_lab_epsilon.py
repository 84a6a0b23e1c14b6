"""Exhaustive search reproduces each published result, and `bound` gives the proven figures."""

import itertools
from collections import Counter
from fractions import Fraction as F

import pytest

import lab_model as model
from lab_runner import numbers, report, run, text


def epsilon(family, property, length=2, **options):
    found = report(["epsilon", family], property=property, length=length, **options)
    for name in ("measured", "bound"):
        assert found[name] == str(F(found[name]))
    return F(found["measured"]), F(found["bound"])


def bound(family, **options):
    return F(report(["bound", family], **options)["bound"])


@pytest.mark.parametrize("family", ["mmh-star", "nmh-star"])
@pytest.mark.parametrize("p, length", [(2, 4), (3, 4), (7, 2), (13, 2)])
def test_mmh_star_and_nmh_star_reach_one_in_p(family, p, length):
    assert epsilon(family, "adu", length, modulus=p) == (F(1, p),) * 2


@pytest.mark.parametrize("n, q", [(4, 2), (6, 2), (9, 3), (15, 3), (7, 7)])
def test_gmmh_reaches_one_in_q(n, q):
    assert epsilon("gmmh", "adu", modulus=n) == (F(1, q),) * 2


@pytest.mark.parametrize("property", ["au", "adu"])
@pytest.mark.parametrize("n, q", [(3, 3), (7, 7), (9, 3), (15, 3), (25, 5)])
def test_rdh_reaches_one_in_q_less_one_for_odd_n(property, n, q):
    assert epsilon("rdh", property, modulus=n) == (F(1, q - 1),) * 2


@pytest.mark.parametrize("property", ["au", "adu"])
@pytest.mark.parametrize("n, gcds, why", [
    (2, None, "even"), (10, None, "even"), (12, [1, 1], "even"), (9, [1, 3], "not 1"),
    (15, [15, 1], "not 1"),
])
def test_grdh_has_no_bound_for_even_n_or_another_gcd(property, n, gcds, why):
    assert epsilon("grdh", property, modulus=n, gcds=gcds) == (1, 1)
    assert why in text("bound grdh", property=property, modulus=n, gcds=gcds)


@pytest.mark.parametrize("n, t, au, adu", [(15, 1, 0, F(1, 2)), (10, 1, 0, 1), (15, 3, 1, 1)])
def test_grdh_of_one_word(n, t, au, adu):
    assert epsilon("grdh", "au", 1, modulus=n, gcds=[t]) == (au, au)
    assert epsilon("grdh", "adu", 1, modulus=n, gcds=[t]) == (adu, adu)


@pytest.mark.parametrize("p", [3, 5, 11])
def test_poly_is_su_but_far_from_vu(p):
    assert epsilon("poly", "su", modulus=p) == (F(2, p),) * 2
    assert epsilon("poly", "vu", 1, modulus=p) == (0, 0)
    found = report("epsilon poly", property="vu", length=2, modulus=p)
    assert F(found["measured"]) == F(p - 1, 2 * p)
    assert found["pair"] == [["0", "0"], ["0", "1"]]
    assert found["uniform"] and "not VU" in found["reason"]


@pytest.mark.parametrize("family, options, values", [("affine", {"modulus": 5}, 5),
                                                     ("multiply-shift", {"word_bits": 2}, 4)])
def test_the_outer_hashes_are_exactly_su(family, options, values):
    assert epsilon(family, "su", **options) == (F(1, values),) * 2
    assert epsilon(family, "vu", **options) == (0, 0)


@pytest.mark.parametrize("p", [3, 5, 7])
def test_the_composition_reaches_its_bound(p):
    assert epsilon("vu", "vu", modulus=p) == (F(1, p) * (1 - F(1, p)),) * 2
    assert epsilon("vu", "su", modulus=p) == (F(2 * p - 1, p * p),) * 2


@pytest.mark.parametrize("bits, length", [(2, 2), (3, 1)])
def test_multiply_shift_over_mmh32_is_as_vu_as_mmh32_is_au(bits, length):
    inner, inner_bound = epsilon("mmh32", "au", length, word_bits=bits)
    share = 1 - F(1, 2**bits)
    assert epsilon("vu", "vu", length, word_bits=bits) == (inner * share, inner_bound * share)


@pytest.mark.parametrize("bits", [1, 2])
def test_half_constant_is_su_and_not_vu(bits):
    assert epsilon("half-constant", "su", 1, word_bits=bits) == (F(1, 2**bits),) * 2
    assert epsilon("half-constant", "vu", 1, word_bits=bits) == (1 - F(1, 2**bits),) * 2


@pytest.mark.parametrize("p, size, worst", [(13, 4, F(30, 156)), (7, 2, F(18, 42)), (7, 7, 0)])
def test_carter_wegman_stays_within_one_in_size(p, size, worst):
    assert epsilon("cw", "au", 1, modulus=p, size=size) == (worst, F(1, size))


@pytest.mark.parametrize("n, q, length", [(3, 3, 1), (3, 3, 3), (5, 5, 2), (15, 3, 1), (35, 5, 1)])
def test_the_code_reaches_both_of_its_bounds(n, q, length):
    secrecy = F(1, (q - 1) * n ** (length - 1))
    assert epsilon("code", "secrecy", length, modulus=n) == (secrecy,) * 2
    assert epsilon("code", "substitution", length, modulus=n) == (F(1, q - 1),) * 2


@pytest.mark.parametrize("family, bits, lanes, independent, proven", [
    ("mmh32-star", 4, 1, False, F(1, 16)), ("h32", 4, 1, False, F(2, 16)),
    ("h32", 3, 1, False, F(2, 8)), ("mmh32", 4, 1, False, F(6, 16)),
    ("mmh32", 3, 1, False, F(6, 8)), ("mmh64", 4, 1, False, F(6, 16)),
    ("nmh32", 4, 1, False, F(12, 16)), ("mmh32", 4, 2, False, F(9, 16) ** 2),
    ("h32", 3, 2, False, F(3, 8) ** 2), ("mmh32-star", 2, 4, False, F(1, 4) ** 4),
    ("mmh32", 3, 2, True, F(6, 8) ** 2),
])
def test_scaled_down_words_stay_within_their_bounds(family, bits, lanes, independent, proven):
    measured, stated = epsilon(family, "adu", word_bits=bits, lanes=lanes, independent=independent)
    assert F(1, model.first_prime_above(bits)) ** lanes <= measured <= stated == proven


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("family, n, one_lane", [("mmh-star", 3, F(1, 3)), ("nmh-star", 3, F(1, 3)),
                                                 ("gmmh", 4, F(1, 2)), ("rdh", 5, F(1, 4))])
def test_lanes_multiply(independent, family, n, one_lane):
    for lanes in (2, 3):
        assert epsilon(family, "adu", modulus=n, lanes=lanes, independent=independent) \
            == (one_lane**lanes,) * 2


def test_lanes_add_up_distances():
    # One lane's values have the chances 5/9, 2/9 and 2/9.
    above_uniform = F(25 - 9, 81) + 4 * F(10 - 9, 81)
    assert epsilon("vu", "vu", 1, modulus=3, lanes=2) == (above_uniform, 1 - F(7, 9) ** 2)


def model_worst(property, rows, pair, values):
    """The worst case of one ordered pair of messages."""
    joint = Counter(zip(rows[pair[0]], rows[pair[1]]))
    given = Counter(rows[pair[0]])
    if property == "su":
        return max(F(count, given[c]) for (c, _), count in joint.items())
    if property == "vu":
        every = list(itertools.product(range(values), repeat=len(rows[pair[0]][0])))
        return max(sum(abs(F(joint[c, d], given[c]) - F(1, len(every))) for d in every) / 2
                   for c in given)
    differences = Counter(tuple((x - y) % values for x, y in zip(*both))
                          for both in joint.elements())
    counts = [n for d, n in differences.items() if property == "adu" or not any(d)]
    return F(max(counts, default=0), given.total())


@pytest.mark.parametrize("property", ["au", "adu", "su", "vu"])
@pytest.mark.parametrize("family, lanes, values", [("h32", 1, 5), ("mmh32", 2, 4), ("nmh32", 1, 4),
                                                   ("nmh32", 2, 4)])
def test_the_search_equals_one_over_the_model_and_its_pair_reaches_it(property, family, lanes,
                                                                      values):
    keys = list(itertools.product(range(4), repeat=1 + lanes))
    rows = {m: [tuple(model.lane(family, x[t:], m, word_bits=2) for t in range(lanes))
                for x in keys]
            for m in itertools.product(range(4), repeat=2)}
    worst = {pair: model_worst(property, rows, pair, values)
             for pair in itertools.permutations(rows, 2)}

    found = report(["epsilon", family], property=property, length=2, word_bits=2, lanes=lanes)
    pair = tuple(tuple(numbers(message)) for message in found["pair"])
    assert F(found["measured"]) == max(worst.values()) == worst[pair]
    assert (found["keys"], found["messages"]) == (str(len(keys)), "16")
    if property == "adu":
        differences = [[(x - y) % values for x, y in zip(*both)]
                       for both in zip(rows[pair[0]], rows[pair[1]])]
        assert F(differences.count(numbers(found["difference"])), len(keys)) == worst[pair]
    if property in ("su", "vu"):
        assert found["uniform"] is False


def test_only_a_long_search_shows_progress():
    assert run("epsilon gmmh --property au --length 2 --modulus 4")[2] == ""
    status, out, err = run("epsilon gmmh --property au --length 2 --modulus 26")
    assert status == 0 and "measured: 1/2\nbound: 1/2\n" in out
    assert "searched 50%" in err and err.endswith("searched 100%\n")


def test_bounds_at_real_sizes():
    assert bound("mmh32-star") == F(1, 2**32)
    assert bound("h32") == F(2, 2**32)
    assert bound("mmh32") == F(6, 2**32)
    assert bound("mmh64") == F(6, 2**64)
    assert bound("nmh32") == F(12, 2**32)
    assert bound("nmh32", lanes=2) == F(18, 2**32) ** 2
    assert bound("mmh32", lanes=4) == F(9, 2**32) ** 4
    assert bound("mmh32", lanes=4, independent=True) == F(6, 2**32) ** 4
    assert bound("vu") == F(6, 2**32) * (1 - F(1, 2**32))
    assert bound("poly", modulus=2**61 - 1, length=1000) == F(1000, 2**61 - 1)
    assert bound("gmmh", modulus=4294967291 * 4294967279) == F(1, 4294967279)
    assert bound("rdh", modulus=2**64 - 1) == F(1, 2)
    assert bound("code", modulus=35, length=3, property="secrecy") == F(1, 4 * 35**2)
    for words in ["dlog", "code --modulus 10", "mmh32 --property su",
                  "cw --modulus 7 --property vu"]:
        assert "bound: 1\nreason: no bound, since " in text("bound " + words)


@pytest.mark.parametrize("bits, size, attempts, height, log2", [
    (128, 2047, 1, 1, -115.32), (128, 2048, 1, 2, -114.32), (64, 65536, 2**20, 2, -36.66),
    (128, 127 * 2048 - 1, 1, 2, -114.32), (128, 127 * 2048, 1, 3, -113.74), (32, 0, 1, 1, -28.83),
    (128, 2**64 - 1, 1, 9, -112.15),
])
def test_the_macs_bound(bits, size, attempts, height, log2):
    found = report("bound mac", bits=bits, size=size, attempts=attempts)
    assert F(found["bound"]) == attempts * height * F(9, 2**32) ** (bits // 32)
    assert found["log2"] == log2


def test_bounds_of_trees_and_the_mixed_form():
    one, shifted = F(6, 2**32), F(9, 2**32)
    assert bound("tree", size=127) == one
    assert bound("tree", size=2**30) == 6 * one
    assert bound("tree", size=128, leaves="nmh32") == 3 * one
    assert bound("tree", size=2**20, leaves="mmh64", block=512) == 2 * F(6, 2**64)
    assert bound("mixed", size=1280, levels=1) == one + F(12, model.PRIME61)
    assert bound("mixed", size=12800, lanes=2) == shifted**2 + (shifted + F(8, model.PRIME61)) ** 2
    assert bound("mac", bits=32, attempts=2**32) == 1
