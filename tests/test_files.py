import pytest

from streamdither import StreamditherError
from streamdither.files import PendingFile, discard_unfinished
from streamdither.frame import Clip, Format
from streamdither.io.write.outputs import Output


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(KeyError), PendingFile(path, force=True) as temporary:
        temporary.write_text("new")
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with PendingFile(link, force=True) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_names_that_would_lose_something_are_refused(tmp_path):
    source, twin = tmp_path / "in", tmp_path / "twin"
    source.touch()
    twin.hardlink_to(source)
    for path, settings, cause in [
        (source, {}, "add --force"),
        (twin, {"force": True, "source": source}, "is the input too"),
        (tmp_path, {"force": True}, "not an ordinary file"),
        (tmp_path / "missing" / "out", {}, "no folder"),
    ]:
        with pytest.raises(StreamditherError, match=cause):
            PendingFile(path, **settings)


@pytest.mark.parametrize("name", ["out.png", "frame%03d.png"])
def test_an_output_whose_thread_is_too_busy_to_close_it_is_removed_at_exit(tmp_path, name):
    output = Output(str(tmp_path / name), Clip(8, 8, Format.GREY))
    assert list(tmp_path.iterdir())
    discard_unfinished()
    assert not list(tmp_path.iterdir())
    output.close()
