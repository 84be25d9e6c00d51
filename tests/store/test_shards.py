import numpy as np
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.codecs import BloscCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from cloudohc.store.shards import decode_first, encode_shard


@given(st.tuples(*(st.integers(1, most) for most in (12, 3, 4, 4))), st.sampled_from(["lz4", "zstd"]))
def test_zarr_reads_our_shards_and_we_read_zarrs(shape, named):
    """Shards at the edges are only partly filled. The metadata may be another release's."""
    values = np.random.default_rng(0).standard_normal(shape, "f4")
    values[..., 0] = np.nan
    shard, chunk, objects = (12, 3, 4, 4), (3, 3, 4, 4), {}
    options = {"compressors": BloscCodec(cname=named, shuffle="bitshuffle"), "fill_value": np.nan}
    options["config"] = {"write_empty_chunks": True}
    array = zarr.create_array(
        MemoryStore(objects), shape=shard, dtype="f4", shards=shard, chunks=chunk, **options
    )
    array[tuple(map(slice, shape))] = values
    wanted, theirs = array[...], objects["c/0/0/0/0"].to_bytes()
    first = decode_first(lambda start, end: theirs[start:end], 4, chunk, count := -(-shape[0] // 3))
    np.testing.assert_array_equal(first, wanted[: 3 * count])
    objects["c/0/0/0/0"] = cpu.Buffer.from_bytes(encode_shard(values, shard, chunk))
    np.testing.assert_array_equal(array[...], wanted)
    np.testing.assert_array_equal(array[shape[0] - 1], wanted[shape[0] - 1])
