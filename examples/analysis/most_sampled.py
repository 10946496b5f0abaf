"""List a run's most sampled designs, with h5py alone: python most_sampled.py RUN.h5"""

import sys

import h5py
import numpy as np

with h5py.File(sys.argv[1], "r", locking=False) as file:
    print(f"status {file.attrs['status']}, selected {file.attrs['selected']}")
    count, mean = file["alternatives/count"][:], file["alternatives/mean"][:]
    for index in np.argsort(-count, kind="stable")[:5]:
        design = ", ".join(f"{name}={column[index]}" for name, column in file["designs"].items())
        print(f"{index}: {design}: mean {mean[index]:.4f} of {count[index]}")
