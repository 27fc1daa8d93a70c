"""Play a file over LSL and clean it live. Run by a test, in a network namespace."""

import fcntl
import socket
import struct
import sys
import time
from pathlib import Path

import numpy as np

from mne_ae_denoise import read_ae_denoise

SIOCSIFFLAGS, UP = 0x8914, 0x1


def isolate():
    """Refuse to go on beside a real network, and bring loopback up."""
    if (names := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        sys.exit(f"This namespace has more than loopback: {names}")
    with socket.socket() as control:
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP))


def main(folder):
    from mne_lsl.player import PlayerLSL
    from mne_lsl.stream import StreamLSL

    ae, received = read_ae_denoise(folder / "ae.h5"), []

    def record(data, timestamps, info):
        received.append((data.copy(), timestamps.copy()))
        return data, timestamps

    with PlayerLSL(folder / "a_raw.fif", chunk_size=16, name="test"):
        lsl = StreamLSL(3, name="test").connect(acquisition_delay=None, timeout=20)
        lsl.add_callback(record).add_callback(ae.stream(lsl.info).lsl_callback)
        deadline = time.monotonic() + 60
        while sum(len(t) for _, t in received) < 520 and time.monotonic() < deadline:
            time.sleep(0.1)
            lsl.acquire()
        cleaned, times = lsl.get_data()
        lsl.disconnect()
    data, stamps = (np.concatenate(part) for part in zip(*received, strict=True))
    found = {"received": data.T, "received_times": stamps}
    np.savez(folder / "session.npz", cleaned=cleaned, cleaned_times=times, **found)


if __name__ == "__main__":
    isolate()
    main(Path(sys.argv[1]))
