"""One recording, written in each format by its own library, or else byte by byte from its layout."""

import ctypes
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from helpers import write
from scipy.io import savemat


class Recorded(NamedTuple):
    microvolts: np.ndarray  # (n_chans, n_samples), whole seconds
    names: list
    sfreq: int
    cues: np.ndarray  # in samples
    codes: np.ndarray

    @classmethod
    def random(cls, seed=0, n_cues=4, sfreq=None, names=None):
        """Noise in steps of 0.1 µV, with cues of the codes 1 and 2 that are 4 to 5 s apart."""
        rng = np.random.default_rng(seed)
        sfreq = sfreq or int(rng.choice([100, 125, 200, 250, 500]))
        names = names or rng.permutation(["C3", "Cz", "C4", "FC3", "CP4"])[: rng.integers(3, 6)].tolist()
        cues = np.cumsum(rng.integers(4 * sfreq, 5 * sfreq, n_cues)) - 3 * sfreq
        microvolts = rng.normal(0, 10, (len(names), (5 * n_cues + 2) * sfreq)).round(1)
        return cls(microvolts, names, sfreq, cues, rng.permutation(np.resize([1, 2], n_cues)))

    @property
    def times(self):
        return np.arange(self.microvolts.shape[1]) / self.sfreq

    def trigger(self, seconds=0.05):
        line = np.zeros(len(self.times))
        for cue, code in zip(self.cues, self.codes, strict=True):
            line[cue : cue + round(seconds * self.sfreq)] = code
        return line

    def trials(self):
        """From each cue to 3 s after it."""
        return np.stack([self.microvolts[:, cue : cue + 3 * self.sfreq] for cue in self.cues])

    def raw(self, **triggers):
        """With annotations, or with these trigger channels instead."""
        info = mne.create_info(
            [*self.names, *triggers], self.sfreq, ["eeg"] * len(self.names) + ["stim"] * len(triggers)
        )
        raw = mne.io.RawArray(np.vstack([self.microvolts * 1e-6, *triggers.values()]), info, verbose="error")
        return (
            raw if triggers else raw.set_annotations(mne.Annotations(self.cues / self.sfreq, 0, self.codes.astype(str)))
        )


def through_mne(path, recorded):
    write(recorded.raw(), path)


def gdf(path, recorded, unit="uV"):
    """GDF 1.25 with one-second records of float32."""
    microvolts, names, sfreq, cues, codes = recorded
    n, n_records = len(names), microvolts.shape[1] // sfreq
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010100000000"
    head += struct.pack("<q44xqIII", 256 * (n + 1), n_records, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n + unit.encode().ljust(8) * n
    for code, value in (("d", -1e3), ("d", 1e3), ("q", -1000), ("q", 1000)):
        head += struct.pack(f"<{code}", value) * n
    head += b" " * 80 * n + struct.pack("<I", sfreq) * n + struct.pack("<I", 16) * n + bytes(32 * n)
    body = microvolts.reshape(n, n_records, sfreq).transpose(1, 0, 2).astype("<f4").tobytes()
    events = b"\x01" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(codes))
    Path(path).write_bytes(head + body + events + (cues + 1).astype("<u4").tobytes() + np.array(codes, "<u2").tobytes())


def neuracle(path, recorded):
    """evt.bdf has one second of an empty channel, far less than its annotations span."""
    import edfio

    write(recorded.raw().set_annotations(None), path)
    notes = [
        edfio.EdfAnnotation(cue / recorded.sfreq, None, str(code)) for cue, code in zip(*recorded[3:], strict=True)
    ]
    empty = edfio.BdfSignal(np.zeros(1), 1, label="Empty Event Data")
    edfio.Bdf([empty], annotations=notes).write(Path(path).with_name("evt.bdf"))


def neuroscan(path, recorded, width=2, n_claimed=0):
    microvolts, names, sfreq, cues, codes = recorded
    step = 0.1 if width == 2 else 0.001
    head, body = bytearray(900 + 75 * len(names)), np.rint(microvolts.T / step).astype(f"<i{width}").tobytes()
    head[:11] = b"Version 3.0"
    for at, kind, value in [
        (370, "H", len(names)),
        (376, "H", sfreq),
        (864, "i", n_claimed),
        (886, "i", len(head) + len(body)),
    ]:
        struct.pack_into(f"<{kind}", head, at, value)
    for row, name in enumerate(names):
        struct.pack_into("<10s9xff32xf8xf", head, 900 + 75 * row, name.encode(), row, row**2, 204.8, step)
    offsets = len(head) + (cues + 1) * width * len(names)
    events = b"".join(struct.pack("<HBBl", code, 0, 0, at) for code, at in zip(codes, offsets, strict=True))
    Path(path).write_bytes(head + body + struct.pack("<Bll", 1, len(events), 0) + events)


def ant(path, recorded):
    """By ANT's own library, whose Python wrapper cannot add triggers."""
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in recorded.names:
        pyeep.add_channel(channels, name, "CPz", "uV")
    handle = pyeep.write_cnt(str(path), recorded.sfreq, channels, 1)
    pyeep.add_samples(handle, recorded.microvolts.T.ravel().tolist(), len(recorded.names))
    for cue, code in zip(recorded.cues.tolist(), recorded.codes, strict=True):
        ctypes.CDLL(pyeep.__file__).libeep_add_trigger(handle, ctypes.c_uint64(cue), str(code).encode())
    pyeep.close(handle)


def curry(path, recorded, positions=None):
    """Curry 8's .cdt, or Curry 7's .dat."""
    path, (microvolts, names, sfreq, cues, codes) = Path(path), recorded

    def listed(name, lines):
        return "\n".join(["", f"{name} START", f"{name} END", f"{name} START_LIST", *lines, f"{name} END_LIST", ""])

    fields = {"FileVersion": 804, "NumSamples": microvolts.shape[1], "NumChannels": len(names), "NumTrials": 1}
    fields |= {"SampleFreqHz": sfreq, "SampleTimeUsec": 1e6 / sfreq, "DataByteOrder": "INTEL", "AmplifierInfo": "none"}
    fields |= {f"Start{part}": 0 for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")}
    header = "".join(f"{name} = {value}\n" for name, value in fields.items())
    header += f"DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = {len(names)}\nDEVICE_PARAMETERS END\n"
    header += listed("IMPEDANCE_VALUES", []) + listed("EPOCH_INFORMATION", [])
    points = np.random.default_rng(0).normal(0, 50, (len(names), 3)) if positions is None else positions
    labels = listed("LABELS", names) + listed("SENSORS", ["\t".join(map(str, point)) for point in points])
    rows = [f"{cue} 0 {code} -1 {cue} {cue} 0 0 0 0 0" for cue, code in zip(cues, codes, strict=True)]
    events = listed("NUMBER_LIST", rows) + listed("REMARK_LIST", [""] * len(rows))
    is_old = path.suffix == ".dat"
    texts = (
        {".dap": header, ".rs3": labels, ".ceo": events}
        if is_old
        else {".cdt.dpa": header + labels, ".cdt.ceo": events}
    )
    for suffix, text in texts.items():
        path.with_suffix(suffix).write_text(text)
    microvolts.T.astype("<f4").tofile(path)


def mff(path, recorded):
    """A net of 32 electrodes and the reference, of which the recording fills the first."""
    import mffpy
    from mffpy.bin_writer import BinWriter

    start, writer, samples = datetime(2024, 1, 2, tzinfo=UTC), mffpy.Writer(str(path)), BinWriter(recorded.sfreq)
    others = np.random.default_rng(0).normal(0, 10, (33 - len(recorded.names), len(recorded.times)))
    samples.add_block(np.vstack([recorded.microvolts, others]).astype(np.float32))
    events = [
        {"beginTime": start + timedelta(seconds=(cue + 0.01) / recorded.sfreq), "duration": 1000, "code": str(code)}
        for cue, code in zip(recorded.cues, recorded.codes, strict=True)
    ]
    writer.addxml("fileInfo", recordTime=start)
    writer.addxml("eventTrack", filename="Events_cues.xml", name="cues", trackType="STIM", events=events)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()


def bci2000(path, recorded, state="StimulusCode"):
    """The state of the cues lies across two bytes, after the bit of Running."""
    n = len(recorded.names)
    lines = [
        "[ State Vector Definition ] ",
        "Running 1 0 0 0",
        f"{state} 9 0 0 7",
        "[ Parameter Definition ] ",
        f"Source:Signal%20Properties float SamplingRate= {recorded.sfreq}Hz 256Hz 1 % // the rate",
        f"Source:Signal%20Properties list ChannelNames= {n} {' '.join(recorded.names)} % % % // names",
        f"Source:Signal%20Properties floatlist SourceChGain= {n} {'0.0001mV ' * n}% % % // to µV",
        f"Source:Signal%20Properties floatlist SourceChOffset= {n} {'7 ' * n}% % %",
        "",
    ]
    rest = "".join(f"{line}\r\n" for line in lines).encode("latin-1")
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= {} StatevectorLen= 2 DataFormat= int16\r\n"
    frames = np.c_[np.rint(10 * recorded.microvolts.T) + 7, 1 + 128 * recorded.trigger(2)].astype("<i2")
    Path(path).write_bytes(first.format(len(first.format(0, n)) + len(rest), n).encode() + rest + frames.tobytes())


def write_xdf(name, *streams):
    """Each stream is its name, type, nominal rate, channel labels, time stamps and values."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (title, kind, rate, labels, stamps, values) in enumerate(streams, 1):
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        about = {"name": title, "type": kind, "channel_count": len(labels), "nominal_srate": rate}
        about |= {"channel_format": "double64", "desc": f"<channels>{channels}</channels>"}
        xml = "".join(f"<{tag}>{text}</{tag}>" for tag, text in about.items())
        rows = np.reshape(values, (len(labels), -1)).T.astype("<f8")
        body = b"".join(struct.pack("<Bd", 8, 500 + at) + row.tobytes() for at, row in zip(stamps, rows, strict=True))
        content += chunk(2, struct.pack("<I", number) + f"<info>{xml}</info>".encode())
        content += chunk(3, struct.pack("<IBI", number, 4, len(rows)) + body)
    Path(name).write_bytes(content)
    return name


def xdf(path, recorded):
    amplifier = ("amp", "EEG", recorded.sfreq, recorded.names, recorded.times, recorded.microvolts)
    write_xdf(path, amplifier, ("cues", "Markers", 0, ["code"], recorded.cues / recorded.sfreq, recorded.codes))


def table(path, recorded):
    delimiter = {".csv": ",", ".tsv": "\t", ".txt": " "}[Path(path).suffix]
    columns = np.c_[recorded.times, recorded.microvolts.T, recorded.trigger()]
    np.savetxt(path, columns, "%g", delimiter, header=delimiter.join(["time", *recorded.names, "marker"]), comments="")


def mentalab(path, recorded):
    """Its clock started 3 s before the recording, so a stamp could pass for seconds from the start."""
    columns = np.c_[3 + recorded.times, recorded.microvolts.T]
    np.savetxt(path, columns, "%g", ",", header=",".join(["TimeStamp", *recorded.names]), comments="")
    rows = [f"{3 + cue / recorded.sfreq},sw_{code}\n" for cue, code in zip(*recorded[3:], strict=True)]
    Path(str(path).replace("_ExG", "_Marker")).write_text("".join(["TimeStamp,Code\n", *rows]))


def npz(path, recorded):
    microvolts, names, sfreq, cues, codes = recorded
    np.savez(path, X=microvolts, channels=names, sfreq=sfreq, onsets=cues / sfreq, y=codes)


def cells(values):
    array = np.empty(len(values), dtype=object)
    array[:] = list(values)
    return array


def records(**fields):
    array = np.empty(len(next(iter(fields.values()))), dtype=[(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cells(values)
    return array


def matlab_layouts(recorded):
    """The variables of a .mat file, by the name of their layout."""
    microvolts, names, sfreq, cues, codes = recorded
    x, names, one_hot = microvolts.T, cells(names), np.array([codes == 1, codes == 2])
    steps, classes = np.rint(10 * x).astype(np.int16), cells(["1", "2"])
    return {
        "BBCI competition": {
            "cnt": steps,
            "mrk": {"pos": cues + 1, "y": codes, "className": classes},
            "nfo": {"fs": sfreq, "clab": names},
        },
        "BBCI toolbox": {
            "cnt": cells([{"x": x, "fs": sfreq, "clab": names}]),
            "mrk": cells([{"time": 1000 * cues / sfreq, "y": one_hot, "className": classes}]),
        },
        "OpenBMI": {"EEG_MI_train": {"x": x, "t": cues + 1, "y_dec": codes, "chan": names, "fs": sfreq}},
        "g.tec": {"y": x, "trig": recorded.trigger(), "fs": sfreq, "channels": names},
        "marker vector": {"o": {"data": x, "marker": recorded.trigger(1), "sampFreq": sfreq, "chnames": names}},
        "events struct": {"data": x, "fs": sfreq, "channels": names, "events": records(sample=cues + 1, code=codes)},
        "events beside a struct": {
            "eeg": {"data": x, "fs": sfreq, "channels": names},
            "markers": {"onset": cues / sfreq, "label": codes},
        },
    }


def matlab(path, recorded):
    savemat(path, matlab_layouts(recorded)[Path(path).stem])


WRITERS = {
    **dict.fromkeys(["a.edf", "a.bdf", "a.vhdr", "a.set", "a_raw.fif"], through_mne),
    "a_raw.fif.gz": lambda path, recorded: recorded.raw().save(path, verbose="error"),
    "a.gdf": gdf,
    "data.bdf": neuracle,
    "16.cnt": neuroscan,
    "32.cnt": lambda path, recorded: neuroscan(path, recorded, width=4),
    "miscounted.cnt": lambda path, recorded: neuroscan(path, recorded, width=4, n_claimed=123),
    "counted.cnt": lambda path, recorded: neuroscan(path, recorded, n_claimed=len(recorded.times)),
    "ant.cnt": ant,
    "a.cdt": curry,
    "curry.dat": curry,
    "a.mff": mff,
    "annS001R02.dat": bci2000,
    "cursor.dat": lambda path, recorded: bci2000(path, recorded, "TargetCode"),
    "a.xdf": xdf,
    **dict.fromkeys(["a.csv", "a.tsv", "a.txt"], table),
    "a_ExG.csv": mentalab,
    "a.npz": npz,
    **{f"{layout}.mat": matlab for layout in matlab_layouts(Recorded.random())},
}
