"""Writing is atomic, and reading takes what editors write and names what is wrong."""

import json
import os
import stat

import pytest

import control_stc as stc
from control_stc import storage
from control_stc.fileformat import limits

from .designs import assert_same_decisions, designed

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes or permissions")


@pytest.fixture
def path(tmp_path):
    stc.save(designed("setpoint"), tmp_path / "tank.json")
    return tmp_path / "tank.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("indent", [None, "\t"])
def test_a_file_that_an_editor_saved_again(path, encoding, indent):
    fields = json.loads(path.read_text())
    text = json.dumps(fields, indent=indent, sort_keys=True, ensure_ascii=False)
    path.write_bytes(text.replace(".0,", ",").replace("\n", "\r\n").encode(encoding))
    loaded = stc.load(path)
    assert loaded.plant.input_labels == ["流量"]
    assert_same_decisions(designed("setpoint"), loaded)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"t,x\n0,1\n", "not JSON"),
        (b"\x80\x04\x95pickle", "not utf-8"),
        (b"[1, 2]", "not a saved controller"),
        (b'{"name": "other"}', "not a saved controller"),
        (b'{"format": "control-stc controller", "version": 5}', "version 5.*newer control-stc"),
        (b'{"format": "control-stc controller", "version": true}', "version must be"),
        (b'{"a": NaN}', "NaN"),
        (b'{"a": 1, "a": 2}', "'a' is given twice"),
        (b'{"a": 1,\n,\n"b": 2}', "broken at line 2"),
        (b"[" * 200_000, "nested too deeply|not JSON"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_that_is_not_ours(tmp_path, content, cause):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"other.json: .*({cause})"):
        stc.load(tmp_path / "other.json")


def test_a_file_cut_anywhere(path):
    content = path.read_bytes().rstrip()
    for length in range(1, len(content), 7):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="tank.json: it is cut short"):
            stc.load(path)


def test_a_file_above_the_size_limit(path):
    os.truncate(path, limits.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="tank.json.*limit of 64 MB"):
        stc.load(path)


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="none.json"):
        stc.load(tmp_path / "none.json")
    with pytest.raises(FileNotFoundError, match="none.json"):
        stc.save(designed("setpoint"), tmp_path / "nowhere" / "none.json")


def test_swapped_arguments(path):
    with pytest.raises(TypeError, match="controller .* and then a path"):
        stc.save(path, designed("setpoint"))


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_no_other(path, monkeypatch, step, failure):
    def fail(*_):
        raise failure

    old, other = path.read_bytes(), designed("twin")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(failure)):
        stc.save(other, path)
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]


def test_what_could_not_be_loaded_is_not_saved(path, monkeypatch):
    old = path.read_bytes()
    monkeypatch.setattr(storage, "MOST_BYTES", 100)
    with pytest.raises(ValueError, match="cannot save .*tank.json.*fewer shells"):
        stc.save(designed("twin"), path)
    assert path.read_bytes() == old


@posix
def test_permissions_are_the_old_file_s_or_the_usual_ones(path):
    path.with_name("plain").touch()
    assert path.stat().st_mode == path.with_name("plain").stat().st_mode
    path.chmod(0o640)
    stc.save(designed("twin"), path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_write_protected_file_stays(path, monkeypatch):
    old = path.read_bytes()
    monkeypatch.setattr(os, "access", lambda *_: False)  # The superuser may write any file.
    with pytest.raises(PermissionError, match="tank.json"):
        stc.save(designed("twin"), path)
    assert path.read_bytes() == old


@posix
def test_a_link_stays_and_its_target_is_replaced(path):
    link = path.with_name("current.json")
    link.symlink_to(path.name)
    stc.save(designed("twin"), link)
    assert link.is_symlink()
    assert isinstance(stc.load(path), stc.OnlineController)


@posix
@pytest.mark.parametrize("make", ["mkdir", "mkfifo"])
def test_only_regular_files_are_read_or_replaced(tmp_path, make):
    getattr(os, make)(tmp_path / "odd")
    with pytest.raises(ValueError, match="odd: .*regular file"):
        stc.load(tmp_path / "odd")
    with pytest.raises(ValueError, match="odd: .*regular file"):
        stc.save(designed("twin"), tmp_path / "odd")
