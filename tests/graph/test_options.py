from fractions import Fraction

import pytest

from streamdither import StreamditherError, options

SHARE = options.share(0.5, "")
COUNT = options.integer(2, "", least=2, most=256)
METHOD = options.choice("bayer-8", "", among=["bayer-8", "floyd-steinberg"])
BITRATE = options.bitrate(None, "")


@pytest.mark.parametrize(
    ("option", "typed", "meant"),
    [
        (SHARE, "10%", 0.1),
        (SHARE, " 10 % ", 0.1),
        (SHARE, 0.1, 0.1),
        (SHARE, "0", 0),
        (options.share(0.1, "", most=0.7), "70%", 0.7),
        (SHARE, None, 0.5),
        (COUNT, "16", 16),
        (COUNT, 16.0, 16),
        (METHOD, "Floyd_Steinberg", "floyd-steinberg"),
        (BITRATE, "800k", 800_000),
        (BITRATE, "1.5 Mbit/s", 1_500_000),
        (options.ratio(None, ""), "30000/1001", Fraction(30000, 1001)),
        (options.seconds(None, ""), "1:02.5", Fraction(125, 2)),
        (options.flag(True, ""), "No", False),
        (options.several((), "", among=["psnr", "ssim"]), "PSNR, ssim", ("psnr", "ssim")),
    ],
)
def test_values_are_read_as_people_type_them(option, typed, meant):
    assert option.check(typed) == meant
    assert option.check(meant) == meant


@pytest.mark.parametrize(
    ("option", "typed", "cause"),
    [
        (SHARE, "10", "ambiguous; write 10%"),
        (SHARE, "150%", "out of range"),
        (SHARE, "150", "out of range"),
        (options.share(0.1, "", most=0.7), "0.8", "out of range"),
        (options.share(0.1, "", most=0.7), "1", "ambiguous; write 1%"),
        (SHARE, "-0.1", "out of range"),
        (SHARE, "0,1", "with a point"),
        (SHARE, "nan", "not a usable number"),
        (COUNT, "1e999999999", "not a usable number"),
        (COUNT, "9" * 400 + "/1", "not a usable number"),
        (COUNT, "1/0", "not a usable number"),
        (COUNT, True, "not a usable number"),
        (COUNT, "2.5", "not a whole number"),
        (COUNT, 257, "give 2 to 256"),
        (METHOD, "floid", "choose from bayer-8"),
        (METHOD, "floyd-stienberg", "did you mean 'floyd-steinberg'"),
        (BITRATE, "800", "as in 800k"),
        (BITRATE, "8\n0", "not a usable number"),
    ],
)
def test_a_bad_value_names_its_cause(option, typed, cause):
    with pytest.raises(StreamditherError, match=cause):
        option.check(typed)


def test_every_stated_limit_is_taken_and_survives_being_checked_again():
    for percent in range(1, 101):
        share = options.share(0.0, "", most=percent / 100)
        assert share.check(share.check(f"{percent}%")) == percent / 100
        for kind in (options.number, options.ratio):
            option = kind(None, "", least=percent / 100, most=percent / 100)
            assert float(option.check(option.check(percent / 100))) == percent / 100


@pytest.mark.parametrize(
    ("default", "typed", "warnings"),
    [(0.1, "1", 1), (0.1, 1, 1), (0.1, "1.0", 0), (0.1, "100%", 0), (1.0, "1", 0)],
)
def test_a_bare_one_is_the_whole_and_warns_once(default, typed, warnings, caplog):
    share = options.share(default, "")
    assert share.check(share.check(typed)) == 1
    assert caplog.text.count("means 100%") == warnings


def test_file_sizes_are_decimal_unless_they_say_otherwise():
    size = options.file_size(None, "a limit")
    sizes = {900: 900, "500k": 500_000, "2.5 MB": 2_500_000, "8MiB": 8 * 2**20, "1g": 10**9}
    assert {written: size.check(written) for written in sizes} == sizes
    for nonsense in ("0", "-1k", "M", "2T", "2i"):
        with pytest.raises(StreamditherError):
            size.check(nonsense)
