"""Diagnose a folder of packs in parallel."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import joblib

from edgecell_runtime.cell.diagnosis.findings import BALANCER_A
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.model import Model
from edgecell_trainer.diagnosis.folders import logs_of, packs_in
from edgecell_trainer.diagnosis.pack import diagnose
from edgecell_trainer.diagnosis.ranking import FleetPack, kept_of, ranked
from edgecell_trainer.reading import ReadOptions, read_log

_CONNECT_S = 10


def fleet(
    model: Model,
    folder: PathLike,
    *,
    reading: ReadOptions | None = None,
    balancer_a: float = BALANCER_A,
    jobs: int | None = None,
    dask: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[FleetPack]:
    """Diagnose each log, or folder of logs, in `folder` as a pack, and give them with the most urgent first.

    `jobs` packs are read at once, by default one for each core. `dask` is the address of a scheduler, whose workers
    need edgecell and the folder at the same path. `progress` gets the number of packs done, and of all.
    """
    if not isinstance(model, CellModel):
        raise InputError("a diagnosis needs a cell model from `fit cell` or `preset`")
    if not 0 < balancer_a < math.inf:
        raise InputError(f"the balancer's current must be above 0, not {balancer_a}")
    paths, packs = packs_in(Path(folder)), list[FleetPack]()
    work = (joblib.delayed(_diagnosed)(model, path.absolute(), reading, balancer_a) for path in paths)
    with nullcontext() if dask is None else _cluster(dask):
        for pack in joblib.Parallel(n_jobs=jobs or -1, return_as="generator_unordered")(work):
            packs.append(pack)
            if progress:
                progress(len(packs), len(paths))
    return ranked(packs)


def _diagnosed(model: CellModel, path: Path, reading: ReadOptions | None, balancer_a: float) -> FleetPack:
    try:
        logs = [read_log(each, options=reading) for each in logs_of(path)]
        return kept_of(path.name, diagnose(model, logs, balancer_a=balancer_a), model.capacity_ah)
    except (InputError, OSError) as error:
        return FleetPack(path.name, str(error).removeprefix(f"{path.name}: "))
    except MemoryError:
        return FleetPack(path.name, "out of memory; give fewer --jobs")
    except Exception as error:  # even that must not cost the other packs' results
        return FleetPack(path.name, f"a fault in edgecell, which `edgecell diagnose` shows in full: {error!r}")


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'edgecell[dask]'") from None
    if not address.strip():
        raise InputError("give the address of a Dask scheduler, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client, joblib.parallel_config(backend="dask"):
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers; start some") from None
        yield
