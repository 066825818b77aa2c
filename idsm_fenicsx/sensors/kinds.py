"""The one place that asks what kind some data are."""

from typing import Any

from ..errors import require
from .base import Sensor
from .electrodes.data import ElectrodeData
from .electrodes.sensor import SurfaceElectrodes
from .ground.region import Ground
from .ground.sensor import GroundElectrodes
from .optodes.data import OptodeData
from .optodes.sensor import Optodes
from .points.data import BoundaryData, TimedData
from .points.sensor import Points
from .waves.data import WaveData
from .waves.sensor import Antennas

type Data = BoundaryData | ElectrodeData | OptodeData | WaveData
DATA_KINDS = "BoundaryData, ElectrodeData, OptodeData or WaveData"


def sensor_of(data: Any) -> Sensor[Any]:
    require(data, Data.__value__ | TimedData, "The data", DATA_KINDS)
    if isinstance(data, ElectrodeData):
        is_ground = isinstance(data.electrodes, Ground)
        return GroundElectrodes(data) if is_ground else SurfaceElectrodes(data)
    if isinstance(data, OptodeData):
        return Optodes(data)
    return Antennas(data) if isinstance(data, WaveData) else Points(data)
