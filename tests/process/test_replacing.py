"""A file that is replaced is open to the same people as before, and so is its temporary sibling."""

import os
import stat
import struct
from pathlib import Path

import pytest
from helpers import run, select

from mpi_rs.core.safe_writing import replacing

ACCESS_LIST = "system.posix_acl_access"
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode_of(file):
    return stat.S_IMODE(os.stat(file).st_mode)


def existing(name, mode):
    path = Path(name)
    path.write_bytes(b"old")
    path.chmod(mode)
    return path


def replace(path):
    with replacing(path) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o444], ids=oct)
def test_the_sibling_is_private_until_it_has_the_old_mode(mode, monkeypatch):
    path = existing("result", mode)
    existing(f"result.{os.getpid()}.tmp", 0o666)
    modes_before = []
    change_mode = os.fchmod

    def noting(descriptor, new):
        modes_before.append(mode_of(descriptor))
        change_mode(descriptor, new)

    monkeypatch.setattr(os, "fchmod", noting)
    with replacing(path) as file:
        assert mode_of(file.fileno()) == mode
    assert modes_before == [mode & 0o700]
    assert mode_of(path) == mode


def test_a_new_file_follows_the_umask_and_a_link_keeps_its_targets_mode():
    replace(Path("new"))
    assert mode_of("new") == 0o644
    Path("link").symlink_to(existing("private", 0o600))
    replace(Path("link"))
    assert mode_of("private") == 0o600


def test_results_and_reports_keep_their_modes():
    names = ("run.h5", "table.csv", "page.html")
    for name in names:
        existing(name, 0o640)
    select(problem="sc-cv:k=4", output="run.h5", overwrite=True)
    run("report", "run.h5", "--csv", "table.csv", "--html", "page.html", "--overwrite")
    for name in names:
        assert mode_of(name) == 0o640
        assert Path(name).read_bytes() != b"old"


@as_root
def test_the_owner_and_the_group_are_kept():
    path = existing("result", 0o640)
    os.chown(path, 1234, 5678)
    replace(path)
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (1234, 5678, 0o640)


@as_root
@pytest.mark.parametrize(("before", "after"), [(0o640, 0o600), (0o664, 0o644), (0o604, 0o600)])
def test_another_group_gains_nothing(before, after, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    path = existing("result", before)
    os.chown(path, -1, 5678)
    monkeypatch.setattr(os, "fchown", refuse)
    replace(path)
    assert mode_of(path) == after


def test_an_access_list_is_kept_and_the_folders_is_not_added():
    nobody = 2**32 - 1
    # Tag, permissions and id: the owner, one more reader, the group, the mask and the others.
    entries = [(1, 6, nobody), (2, 4, 1234), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]
    one_reader = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *one) for one in entries)
    listed = existing("listed", 0o600)
    plain = existing("plain", 0o640)
    try:
        os.setxattr(listed, ACCESS_LIST, one_reader)
    except (OSError, AttributeError):
        pytest.skip("this file system has no access lists")
    replace(listed)
    assert os.getxattr(listed, ACCESS_LIST) == one_reader
    os.setxattr(".", "system.posix_acl_default", one_reader)
    replace(plain)
    assert ACCESS_LIST not in os.listxattr(plain)
