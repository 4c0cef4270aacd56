import numpy as np
import pytest

from streamdither.fec.galois import matrix_product
from streamdither.fec.linear import LinearSystem
from streamdither.fec.sliding_window import FecDecoder, FecEncoder, Slice, coefficients

SIZE = 24


def test_the_coefficients_are_those_of_the_documented_formula():
    def weight(index, symbol):
        mixed = (index * 0x9E3779B1 + symbol) % 2**32
        for multiplier in (0x85EBCA6B, 0xC2B2AE35):
            mixed = (mixed ^ mixed >> 15) * multiplier % 2**32
        return max(mixed >> 24, 1)

    indices, symbols = [0, 1, 77, 2**33 + 5], [0, 3, 4096, 2**40]
    expected = [[weight(index, symbol) for symbol in symbols] for index in indices]
    assert coefficients(np.array(indices), np.array(symbols)).tolist() == expected


@pytest.mark.parametrize("seed", range(5))
def test_a_system_gives_each_unknown_once_and_rightly(seed):
    random = np.random.default_rng(seed)
    truth = random.integers(0, 256, (60, SIZE), np.uint8)
    system, found = LinearSystem(SIZE), {}
    for end in [*range(5, 61, 5), *[60] * 12]:
        unknowns = np.array([n for n in range(end) if n not in found], np.int64)
        weights = random.integers(0, 256, (random.integers(2, 7), len(unknowns)), np.uint8)
        for number, symbol in zip(
            *system.add(unknowns, weights, matrix_product(weights, truth[unknowns])), strict=True
        ):
            assert number not in found
            found[number] = symbol
    assert np.array_equal([found[n] for n in range(60)], truth)


def test_giving_up_old_unknowns_keeps_what_is_known_of_the_rest():
    truth = np.arange(4 * SIZE, dtype=np.uint8).reshape(4, SIZE)
    weights = np.array([[1, 2, 3, 4], [0, 0, 5, 6], [0, 0, 7, 9]], np.uint8)
    system = LinearSystem(SIZE)
    system.add(np.arange(4), weights[:2], matrix_product(weights[:2], truth))
    system.keep_newest(2, oldest=0)
    assert system.unknowns.tolist() == [2, 3]
    numbers, symbols = system.add(
        np.arange(2, 4), weights[2:, 2:], matrix_product(weights[2:], truth)
    )
    assert np.array_equal(symbols, truth[numbers]) and len(numbers) == 2


def link(frames, lost, window, parity=4):
    """The lost slices, and those rebuilt, each with the frame at which that happened."""
    random = np.random.default_rng(0)
    encoder, decoder = FecEncoder(SIZE, window), FecDecoder(SIZE)
    missing, rebuilt = [], {}
    for frame in range(frames):
        sent = Slice(random.bytes(random.integers(60, 180)), frame, 9)
        first_symbol = encoder.next_symbol
        encoder.add_frame(sent.symbols(SIZE), window)
        for record in encoder.parity([parity]):
            decoder.add_parity(record)
        if frame in lost:
            missing.append(sent)
        else:
            decoder.add_slice(first_symbol, sent)
        rebuilt |= dict.fromkeys(decoder.rebuild(), frame)
    return missing, rebuilt


def test_a_burst_is_rebuilt_as_soon_as_there_is_as_much_parity():
    missing, rebuilt = link(40, range(10, 16), window=30)
    assert set(rebuilt) == set(missing)
    symbols = sum(len(each.symbols(SIZE)) for each in missing)
    assert max(rebuilt.values()) == 10 + -(-symbols // 4) - 1


def test_a_burst_beyond_the_window_does_not_block_later_repairs():
    missing, rebuilt = link(60, [*range(10, 25), 50], window=5)
    assert missing[0] not in rebuilt
    assert missing[-1] in rebuilt


def test_the_ring_of_symbols_can_wrap():
    missing, rebuilt = link(1600, range(3, 1590, 97), window=8, parity=2)
    assert set(rebuilt) == set(missing)
