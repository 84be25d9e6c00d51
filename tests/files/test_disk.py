"""A folder on a disk is listed without fsspec."""

import fsspec

from cloudohc.files.objects import Folder


def test_a_folder_is_listed_as_fsspec_lists_it(tmp_path):
    folder, fs = Folder(str(tmp_path)), fsspec.filesystem("file")
    folder.write_all({"b": b"", "a/c/0/1": b"12", "a/.hidden": b"3"})
    folder.copy_all({"b": "a/c/0/1", "new/d": "a/.hidden", "a/e": "a/.hidden"})
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "a")
    found = {path.removeprefix(f"{tmp_path}/"): fs.size(path) for path in fs.find(str(tmp_path))}
    assert folder.sizes() == found and found["b"] == 2 and found["new/d"] == found["a/e"] == 1
    assert folder.children() == ["a", "b", "empty", "link", "new"]
    assert (folder / "absent").sizes() == (folder / "b").sizes() == {} and not (folder / "absent").children()
