"""Voltage imaging as a lab saves it in NWB."""

from datetime import UTC, datetime

import pynwb
from pynwb import ophys


def imaging_nwb(path, traces, rate_hz):
    """Regions 10, 11 and so on, with their neuropil beside them."""
    file = pynwb.NWBFile("test", "test", datetime(2024, 1, 1, tzinfo=UTC))
    plane = file.create_imaging_plane(
        name="plane",
        optical_channel=ophys.OpticalChannel("red", "-", 600.0),
        description="-",
        device=file.create_device("camera"),
        excitation_lambda=640.0,
        indicator="Archon1",
        location="CA1",
    )
    module = file.create_processing_module("ophys", "-")
    cells = module.add(ophys.ImageSegmentation()).create_plane_segmentation("-", plane, "cells")
    for at in range(traces.shape[1]):
        cells.add_roi(id=10 + at, pixel_mask=[(at, at, 1.0)])
    fluorescence = module.add(ophys.Fluorescence())
    for name, data in ("Neuropil", traces * 0), ("Raw", traces):
        rois = cells.create_roi_table_region("all", list(range(traces.shape[1])))
        fluorescence.create_roi_response_series(name, data, rois=rois, unit="n.a.", rate=rate_hz)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path
