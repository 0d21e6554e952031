"""Every output appears whole or not at all."""

import errno
import os
import stat

import pytest

from halbax._errors import HalbaxError, InputError
from halbax._files import atomic_write, write_text


def fail_halfway(path, error):
    with atomic_write(path) as stream:
        stream.write(b"half")
        raise error


@pytest.mark.parametrize("old", [None, "old"])
@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), HalbaxError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, old, error, raised):
    if old:
        write_text(tmp_path / "out.csv", old)
    with pytest.raises(raised):
        fail_halfway(tmp_path / "out.csv", error)
    assert [file.read_text() for file in tmp_path.iterdir()] == ([old] if old else [])


def test_an_old_file_is_replaced_only_if_allowed_and_keeps_its_mode_and_links(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    write_text(file, "old", overwrite=False)
    file.chmod(0o600)
    link.symlink_to(file)
    with pytest.raises(InputError, match="exists"):
        write_text(file, "new", overwrite=False)
    write_text(link, "new")
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("new", 0o600)
    assert link.is_symlink()


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(HalbaxError, match=r"Cannot write .*nowhere.*No such file"):
        write_text(tmp_path / "nowhere" / "file", "text")
