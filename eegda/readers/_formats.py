"""Which files are recordings, and what to say of those that eegda does not read."""

from pathlib import Path

from eegda._support.checks import listing
from eegda.readers.formats import _arrays, _bci2000, _mne, _table
from eegda.readers.formats._opening import brainvision_data_file

SUFFIXES = (*_mne.SUFFIXES, ".dat", ".xdf", *_arrays.SUFFIXES, *_table.SUFFIXES)

# Formats that users bring, and what to do instead.
FOREIGN = {
    ".ov": ("OpenViBE's .ov", "Convert it to CSV or GDF with openvibe-convert."),
    ".easy": ("Neuroelectrics' .easy", "Export it as EDF."),
    ".hdf5": ("HDF5, as g.Recorder writes it,", "Import it into EEGLAB or MATLAB, and save it as .set or .mat."),
    ".poly5": ("TMSi's Poly5", "Export it as EDF or XDF."),
    ".raw": ("EGI's simple binary .raw", "Give the .mff folder, or export it as EDF."),
    ".trc": ("Micromed's .trc", "Export it as EDF."),
    ".acq": ("Biopac's .acq", "Export it as EDF."),
    ".npy": ("NumPy's .npy", "Save it as .npz, with its rate and channel names."),
    ".pkl": ("A pickle, which could run code,", "Save it as .npz, with its rate and channel names."),
    ".xlsx": ("A spreadsheet", "Save it as CSV."),
    ".xls": ("A spreadsheet", "Save it as CSV."),
    ".zip": ("An archive", "Unpack it."),
    ".eeg": (".eeg by itself", "For BrainVision, give the .vhdr file. From Neuroscan, export the continuous CNT."),
    ".vmrk": (".vmrk by itself", "For BrainVision, give the .vhdr file."),
    ".fdt": (".fdt by itself", "For EEGLAB, give the .set file."),
    ".dat": ("A .dat that has no header of BCI2000's, and no .dap of Curry's beside it,", "Export it as EDF."),
}


def is_recording(path: Path) -> bool:
    """By its name, but for .dat, which many programs use."""
    suffix = path.suffix.lower()
    if suffix == ".mff":
        return path.is_dir()
    if not path.name.lower().endswith(SUFFIXES) or not path.is_file():
        return False
    has_curry_header = path.with_suffix(".dap").is_file() or path.with_suffix(".DAP").is_file()
    return suffix != ".dat" or has_curry_header or _bci2000.is_bci2000(path)


def unsupported(path: Path) -> str:
    suffix = path.suffix.lower()
    for header in path.parent.glob("*.[vV][hH][dD][rR]"):
        if brainvision_data_file(header) == path.name or (header.stem == path.stem and suffix in (".eeg", ".dat")):
            return f"{path} holds the samples of a BrainVision recording. Give its header, {header}."
    what, remedy = FOREIGN.get(suffix, (f"'{path.suffix}'" if suffix else "A name with no ending", ""))
    return f"{path}: {what} is not supported. The formats that are: {listing(SUFFIXES, 20)}. {remedy}".rstrip()
