"""The MAC, on Python's big integers."""

import functools
import operator
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

BLOCK_WORDS = 512
PRIME = 2**32 + 15


def chacha20(key, nonce, data, block=0):
    state = block.to_bytes(8, "little") + nonce
    return Cipher(algorithms.ChaCha20(key, state), None).encryptor().update(data)


def _words(data):
    return struct.unpack(f"<{len(data) // 4}I", data)


def _bytes(words):
    return struct.pack(f"<{len(words)}I", *(word % 2**32 for word in words))


def _stream(key, purpose, lanes, size, block=0):
    return chacha20(key, bytes([purpose, lanes]) + bytes(6), bytes(size), block)


@functools.lru_cache(maxsize=64)
def _hash_key(key, lanes, level):
    return _words(_stream(key, 1 + level, lanes, 4 * (BLOCK_WORDS + lanes - 1)))


def _hash(key, lanes, message, level=0):
    m = _words(message + b"\1" + bytes(-(len(message) + 1) % 4))
    x = _hash_key(key, lanes, level)
    sums = [sum(map(operator.mul, m[start:start + BLOCK_WORDS], x[lane:])) % 2**64 % PRIME
            for start in range(0, len(m), BLOCK_WORDS) for lane in range(lanes)]
    return sums if len(sums) == lanes else _hash(key, lanes, _bytes(sums), level + 1)


def tag(key, bits, counter, message):
    lanes = bits // 32
    pad = _words(_stream(key, 0, lanes, 64, counter // 4))[4 * (counter % 4):]
    return _bytes([h + p for h, p in zip(_hash(key, lanes, message), pad)])
