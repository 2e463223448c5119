"""Which format a file name stands for."""

from collections.abc import Collection
from pathlib import Path

FORMATS = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".tns": "tns",
    ".tns.gz": "tns",
    ".csv": "table",
    ".csv.gz": "table",
    ".tsv": "table",
    ".tsv.gz": "table",
    ".txt": "table",
    ".dat": "table",
    ".tab": "table",
    ".xlsx": "excel",
    ".xlsm": "excel",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".cdf": "netcdf",
}
_ADVICE = {
    ".xls .xlsb .ods .numbers": "save it from the spreadsheet program as .xlsx or .csv",
    ".h5 .hdf5 .hdf .he5": "read the array with h5py and pass it to fit, or save it as .npy",
    ".zarr .grib .grib2 .grb": "open it with xarray and pass it to fit, or save it as .nc",
    ".pkl .pickle .joblib .pt .pth": "pickles can run code: load it yourself, and save it as .npy",
    ".rds .rdata .rda": "in R, write.csv(as.data.frame.table(x), 'x.csv', row.names = FALSE)",
    ".json .jsonl .feather .arrow .sav .dta .sas7bdat .sqlite .db": (
        "read it with pandas and pass the dataframe to fit, or save it as .csv"
    ),
    ".zip .tar .tgz .tar.gz .7z .bz2 .xz": "unpack it, and give the file or the folder",
    ".asc .prn": "if it is a table, rename it to .txt",
}


def suffix_of(path: Path) -> str:
    """The suffix in lower case, with the one before it if it is ``.gz``."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def format_of(path: Path, among: Collection[str] = frozenset(FORMATS.values())) -> str:
    """One of the values of `FORMATS`."""
    known = [suffix for suffix, kind in FORMATS.items() if kind in among]
    if suffix_of(path) not in known:
        raise ValueError(f"cannot tell the format: the name must end in one of {', '.join(known)}")
    return FORMATS[suffix_of(path)]


def parquet_files(folder: Path) -> list[Path]:
    """The parts of a Parquet data set: in folders such as site=Mill, or in one named as a file."""
    if FORMATS.get(suffix_of(folder)) != "parquet" and not any(folder.glob("*=*/")):
        return []
    found = (path for path in folder.rglob("*") if FORMATS.get(suffix_of(path)) == "parquet")
    return sorted(path for path in found if path.is_file() and not path.name.startswith((".", "_")))


def input_format(path: Path) -> str:
    """Like `format_of`, or "folder"; with advice on the formats that are not read."""
    suffix = suffix_of(path)
    for suffixes, advice in _ADVICE.items():
        if suffix in suffixes.split():
            raise ValueError(f"{suffix} files are not read: {advice}")
    if path.is_dir():
        return "parquet" if parquet_files(path) else "folder"
    if not suffix:
        path.stat()  # a folder's name, misspelt
    return format_of(path)
