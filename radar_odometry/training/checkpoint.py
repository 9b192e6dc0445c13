"""A training run's folder: the checkpoint, the best weights and the validation curve."""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from io import BytesIO
from pathlib import Path

import torch
from matplotlib.figure import Figure

from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.settings import Value
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.network import KeypointNetwork
from radar_odometry.frontends.learned.weights import read_tensors, tensor_bytes

CHECKPOINT = "checkpoint.safetensors"
WEIGHTS = "weights.safetensors"


@dataclass(frozen=True)
class Validation:
    """The result after `step` steps. A lower score is better."""

    step: int
    score: float
    inlier_share: float


def save_checkpoint(
    folder: Path,
    network: KeypointNetwork,
    optimizer: torch.optim.Optimizer,
    history: list[Validation],
    settings: Mapping[str, Value],
) -> None:
    """Write all that the next step depends on, and the validation curve as a table and a plot."""
    tensors = {f"network/{key}": tensor for key, tensor in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"adam/{index}/{key}": tensor for key, tensor in state.items()}
    rows = [astuple(validation) for validation in history]
    metadata = {"history": json.dumps(rows), "settings": json.dumps(settings)}
    write_atomically(folder / CHECKPOINT, tensor_bytes(tensors, "checkpoint", metadata))
    table = "step,score,inlier_share\n" + "".join(f"{s},{v:.5f},{i:.4f}\n" for s, v, i in rows)
    write_atomically(folder / "validation.csv", table.encode())
    write_atomically(folder / "validation.png", _plot_history(history))


def resume(
    folder: Path,
    network: KeypointNetwork,
    optimizer: torch.optim.Optimizer,
    settings: Mapping[str, Value],
) -> list[Validation]:
    """Restore the folder's checkpoint and return its history, which is empty if there is none."""
    path = folder / CHECKPOINT
    if not path.exists():
        if (folder / WEIGHTS).exists():
            raise InputError(f"{folder} holds weights and no checkpoint; choose another --out")
        return []
    tensors, metadata = read_tensors(path, "checkpoint")
    for key, value in json.loads(metadata["settings"]).items():
        if settings.get(key) != value:
            raise InputError(
                f"{path} was made with {key}={value}, not {settings.get(key)}; "
                "resume with the same settings, or choose another --out"
            )
    network.load_state_dict({key: tensors[f"network/{key}"] for key in network.state_dict()})
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, tensor in tensors.items():
        if key.startswith("adam/"):
            _, index, name = key.split("/")
            state.setdefault(int(index), {})[name] = tensor
    optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    return [Validation(*row) for row in json.loads(metadata["history"])]


def _plot_history(history: list[Validation]) -> bytes:
    steps, scores, shares = zip(*map(astuple, history), strict=True)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    picture = BytesIO()
    curves = (("validation score (lower is better)", scores), ("inlier share", shares))
    for axes, (label, values) in zip(figure.subplots(1, 2), curves, strict=True):
        axes.plot(steps, values, marker=".")
        axes.set(xlabel="step", ylabel=label)
        axes.grid(alpha=0.3)
    figure.savefig(picture, format="png")
    return picture.getvalue()
