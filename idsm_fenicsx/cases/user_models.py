"""Find a model by its name, or in the user's own file."""

import importlib.util
import sys
import traceback
from pathlib import Path

from .. import models
from ..errors import InputError, suggestion
from ..inputs.text import require_file
from ..models.base import Model
from .schema import ModelSection

BY_NAME: dict[str, type[Model]] = {
    "conductivity": models.Conductivity,
    "conductivity-potential": models.ConductivityPotential,
    "potential": models.Potential,
    "cardiac": models.Cardiac,
    "nonsmooth": models.Nonsmooth,
    "admittivity": models.Admittivity,
    "optical": models.Optical,
    "heat": models.Heat,
    "heat-nonsmooth": models.HeatNonsmooth,
}


def model_file(name: str, folder: Path) -> Path | None:
    """The file of `file.py:Name`."""
    return folder / name.rpartition(":")[0].replace("\\", "/") if ":" in name else None


def load_model(section: ModelSection, folder: Path) -> Model:
    """A user's file is Python, and is run."""
    name, refractive_index = section.name, section.refractive_index
    path = model_file(name, folder)
    if section.speed is not None and refractive_index is None:
        return models.Wave(section.polarisation or "TM", speed=section.speed)
    if refractive_index is not None:
        if name != "optical":
            raise InputError("model.refractive_index goes with the model 'optical'.")
        return models.Optical(refractive_index)
    if path is None:
        if name not in BY_NAME:
            raise InputError(
                f"model.name: there is no model '{name}'. {suggestion(name, [*BY_NAME, 'wave'])} "
                "Or "
                "'file.py:Name'."
            )
        return BY_NAME[name]()
    require_file(path)
    specification = importlib.util.spec_from_file_location("idsm_user_model", path)
    if specification is None or specification.loader is None:
        raise InputError(f"model.name: {path} must be a Python file, ending in .py.")
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    wanted = name.rpartition(":")[2]
    try:
        specification.loader.exec_module(module)
        classes = {
            key: each
            for key, each in vars(module).items()
            if isinstance(each, type) and issubclass(each, Model)
        }
        model = classes[wanted]() if wanted in classes else None
    except Exception as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == str(path)
        ]
        raise InputError(
            f"{path}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"
        ) from None
    if model is None:
        known = [key for key in classes if key != "Model"]
        raise InputError(
            f"model.name: {path} has no subclass of Model called '{wanted}'. "
            f"{suggestion(wanted, known)}"
        )
    return model
