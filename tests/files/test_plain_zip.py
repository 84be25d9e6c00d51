import io
import zipfile

import numpy as np

from cloudohc.files.arrays import dump_arrays, load_arrays


def test_our_own_archives_are_read_directly_and_others_by_zipfile(monkeypatch):
    arrays = {"å": np.arange(500.0), "b": np.array("text")}
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    np.testing.assert_equal(load_arrays(buffer.getvalue()), arrays)
    data = dump_arrays(arrays)
    monkeypatch.setattr(zipfile, "ZipFile", None)
    np.testing.assert_equal(load_arrays(data), arrays)
