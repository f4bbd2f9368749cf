"""The data sets that can be read by name: some bundled, the others downloaded once."""

import hashlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from urllib.parse import quote

from predprey import cache
from predprey.data.reading.messages import log
from predprey.errors import InputError

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 30


@dataclass(frozen=True)
class Dataset:
    """What a data set holds, and whom to credit for it.

    `address` is the repository, commit and path of a data set that is not bundled.
    `species` names the file's columns of prey and predator.
    """

    description: str
    credit: str
    address: str = ""
    sha256: str = ""
    species: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.description}. {self.credit}."


DATASETS = MappingProxyType(
    {
        "hare_lynx": Dataset(
            "Snowshoe hare and lynx pelts in thousands, 1900-1920",
            "Hudson's Bay Company; Hewitt (1921) by way of Howard (2009)",
            species=("hare", "lynx"),
        ),
        "hare_lynx_long": Dataset(
            "Snowshoe hare and lynx pelts in thousands, 1845-1935",
            "Hudson's Bay Company; Odum, Fundamentals of Ecology",
            species=("hare", "lynx"),
        ),
        "simulated_captures": Dataset(
            "Simulated capture-recapture samples of both species",
            "Simulated by predprey; the file's comments give the true values",
        ),
        "simulated_generations": Dataset(
            "Simulated generations of the branching process",
            "Simulated by predprey; the file's comments give the true values",
        ),
        "mink_muskrat": Dataset(
            "Muskrat and mink fur sales, 1848-1911",
            "Hudson's Bay Company; Jones (1914); from FinYang/tsdl (GPL-3)",
            "FinYang/tsdl/56e091544cb81e573ee6db20c6f9cd39c70e6243/data-raw/data/minkmusk.dat",
            "4a2ff064ebb97512a2d4f4242de96c6f4e8d24eca76af69dcb47f56bd1e541fc",
            species=("muskrat", "mink"),
        ),
        "luckinbill": Dataset(
            "Paramecium and Didinium over 33 days, each at its own times",
            "Luckinbill (1973), partly digitised by Hiltunen et al. (2014); "
            "from opetchey/RREEBES (no licence stated)",
            "opetchey/RREEBES/8ab36bfbd2da55f7e7fe2f4a8f3782d015963b8e/"
            "Hiltunen_etal_2014_EcologyLetters/data/Luckinbill 1973.csv",
            "be271ef56953a675ccd31e5e1b70f44e72422d7c1af4909e83a63de00383fc63",
            species=("prey_pop", "pred_pop"),
        ),
        "veilleux": Dataset(
            "Paramecium and Didinium per ml, twice a day",
            "Veilleux (1976), digitised by Jost and Ellner (2000); "
            "from James-Thorson-NOAA/dsem (GPL-3)",
            "James-Thorson-NOAA/dsem/b7aa1addd3b6211a13c3f87d0c3716a600e5584e/"
            "data-raw/VeilleuxMS_fig11a.csv",
            "be793204bfd13e4434403684821174724b3b6798fff6dbcb8c95bf1b4a35e857",
            species=("paramecium", "didinium"),
        ),
        "rotifer_algae": Dataset(
            "Algae and rotifers in a chemostat over 374 days",
            "Blasius et al. (2020), Nature 577:226-230; from berndblasius/WaveletAnalysis (MIT)",
            "berndblasius/WaveletAnalysis/5424602a7e4552cc3d60427c14e61f67bcd9e09b/"
            "data/chemostat_experiments/C1.csv",
            "93c7a7ad0833e5195b75050baa8f655fb73222008d322488efdcae0f41662a5e",
            species=("algae (10^6 cells/ml)", "rotifers (animals/ml)"),
        ),
        "sunfish": Dataset(
            "Sunfish marked and recaptured on 14 occasions; one species",
            "Gerking (1953); from droglenc/FSAdata (GPL)",
            "droglenc/FSAdata/3a11bf7b2f941110583d3385f50eb7b631c8eb55/data-raw/SunfishIN.csv",
            "ce9b0572ca672aa842e0d4bcb2c1384a9716d5fb64bd501f4e3db4182e5bdfe6",
        ),
    }
)


def dataset_path(name: str) -> Path:
    """The data set's file: bundled, under `PREDPREY_DATA`, cached, or else downloaded."""
    dataset = DATASETS[name]
    if not dataset.address:
        return Path(__file__).parent / "bundled" / f"{name}.csv"
    filename = dataset.address.rpartition("/")[2]
    if not (folder := os.environ.get("PREDPREY_DATA")):
        return _download(dataset, filename)
    path = Path(folder, "raw", filename)
    if not _is_intact(path, dataset):
        raise InputError(
            f"{path} is missing or differs from the published file. Restore it, or unset "
            "PREDPREY_DATA to download it."
        )
    return path


def _is_intact(path: Path, dataset: Dataset) -> bool:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == dataset.sha256
    except OSError:
        return False


def _download(dataset: Dataset, filename: str) -> Path:
    import pooch

    folder = cache.root() / "datasets"
    if _is_intact(folder / filename, dataset):
        return folder / filename
    url = f"{_HOST}/{quote(dataset.address)}"
    chatter = pooch.get_logger()
    level = chatter.level
    chatter.setLevel(logging.ERROR)
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
        path = pooch.retrieve(url, dataset.sha256, filename, folder, downloader=downloader)
    except OSError as error:
        # The errors of pooch's HTTP library are OSErrors that carry the response.
        if not hasattr(error, "response"):
            raise InputError(
                f"Could not save the download in {folder}: {error.strerror or 'no permission'}. "
                "Set PREDPREY_CACHE to a folder that you can write to."
            ) from error
        status = getattr(error.response, "status_code", None)
        raise InputError(
            f"Could not download {url}: {f'HTTP {status}' if status else 'the connection failed'}. "
            f"Try again later, or fetch the file yourself and put it in {folder}."
        ) from error
    except ValueError as error:
        raise InputError(
            f"The download of {url} is corrupt: its SHA-256 checksum is wrong, so it was "
            "discarded. Try again later."
        ) from error
    finally:
        chatter.setLevel(level)
    log.info(f"Downloaded {filename} to {folder}. {dataset.credit}.")
    return Path(path)
