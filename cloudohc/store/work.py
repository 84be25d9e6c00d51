"""Stage results under <output>/work, named by a digest of all that went into them.

An object is written atomically and never changed, so its presence is the record that a task finished.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from cloudohc.errors import CloudOHCError
from cloudohc.files import overlap
from cloudohc.files.arrays import dump_arrays, load_arrays
from cloudohc.files.objects import Folder
from cloudohc.grid import Array

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Ref:
    """Where an input is, and what it is. Only `key` enters digests, so an output can be moved."""

    url: str
    key: str

    def _place(self) -> tuple[Folder, str]:
        folder, _, name = self.url.rpartition("/")
        return Folder(folder), name

    def exists(self) -> bool:
        folder, name = self._place()
        return folder.exists(name)

    def load(self) -> Arrays:
        folder, name = self._place()
        try:
            return load_arrays(folder.read(name))
        except FileNotFoundError:
            raise CloudOHCError(f"The stage result {self.url} has gone. Run again to recompute it.") from None
        except CloudOHCError:
            raise
        except Exception as error:
            raise CloudOHCError(
                f"The stage result {self.url} is damaged ({error}). Delete it and run again."
            ) from None

    def save(self, arrays: Arrays) -> None:
        folder, name = self._place()
        folder.write(name, dump_arrays(arrays))


def remembering(count: int) -> Callable[[Ref], Arrays]:
    """A `load` that keeps the latest results, for tasks that follow each other. It makes their arrays read-only."""

    @lru_cache(maxsize=count)
    def load(ref: Ref) -> Arrays:
        for values in (arrays := ref.load()).values():
            values.flags.writeable = False
        return arrays

    return load


def load_all(refs: Iterable[Ref], load: Callable[[Ref], Arrays] = Ref.load) -> list[Arrays]:
    refs = list(refs)
    if transfers := overlap.current.get():
        transfers.add([ref.url for ref in refs if overlap.is_result(ref.url)])
    if transfers or not refs:
        return [load(ref) for ref in refs]
    return Folder(refs[0].url).concurrently(load, refs)


@dataclass(frozen=True)
class Work:
    output: Folder

    def folder(self, stage: str) -> Folder:
        return self.output / f"work/{stage.replace(' ', '-')}"

    def ref(self, stage: str, key: str) -> Ref:
        return Ref(f"{self.output.url.rstrip('/')}/work/{stage.replace(' ', '-')}/{key}.npz", key)

    def finished(self, stage: str) -> set[str]:
        return {name.removesuffix(".npz") for name in self.folder(stage).children() if name.endswith(".npz")}

    def sweep(self, stage: str, keep: set[str]) -> None:
        """Delete a stage's results, and the leavings of killed writes, but for the keys in `keep`."""
        self.folder(stage).sweep(r"[0-9a-f]{24}\.npz", {f"{key}.npz" for key in keep})

    def sweep_all(self, stages: Iterable[str], keep: set[str]) -> None:
        self.output.concurrently(partial(self.sweep, keep=keep), stages)
