"""The training loop, in one process or in several under `torchrun`."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, distributed, nn

from radar_odometry.config import Config
from radar_odometry.core.atomic import write_atomically
from radar_odometry.frontends.learned.features import Features
from radar_odometry.frontends.learned.network import (
    KeypointNetwork,
    chosen_device,
    has_fast_bfloat16,
)
from radar_odometry.frontends.learned.weights import read_network, weights_bytes
from radar_odometry.training.checkpoint import (
    WEIGHTS,
    Validation,
    resume,
    save_checkpoint,
)
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.recordings import needs_truth
from radar_odometry.training.sampling import Recording
from radar_odometry.training.scheme import Outcome, Scheme, Window
from radar_odometry.training.supervised import Supervised
from radar_odometry.training.unsupervised import Unsupervised

_MAX_GRADIENT = 10.0
_WARM_UP = 0.02  # share of the steps over which the learning rate rises
# One window's statistics are not those that odometry will normalise by. After this share of
# the steps they are frozen, and the network learns to work with the frozen ones.
_BATCH_STATISTICS = 0.3
_UNMATCHED_SCORE = 1.0  # worse than an untrained network scores on a window that it can match


class Trainer:
    """One run. A sample depends on the seed, step and rank alone, so it resumes exactly."""

    def __init__(self, config: Config, train: TrainConfig, init: str | None = None) -> None:
        config.learned.check_size("train.crop_size", train.crop_size)
        learned = replace(config.learned, temperature=train.temperature)
        config = replace(config, parts={**config.parts, "learned": learned})
        self._config, self._train, self._init = config, train, init
        self._device = chosen_device(config.learned.device)
        if self._device.type == "cuda":
            self._device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
        self.scheme: Scheme = (Supervised if needs_truth(config) else Unsupervised)(config, train)
        network = KeypointNetwork(train.seed, train.detector_stride, train.weight_stride)
        first, notes = read_network(init) if init else (network, {})
        network.start_from(first)
        self.network = network.deskew_points(self._device)
        self._seen_poses = needs_truth(config) or notes.get("seen_poses") == "True"

    def run(
        self,
        recordings: Sequence[Recording],
        held_out: Sequence[Recording],
        folder: Path,
        report: Callable[[int, Validation], None] = lambda step, latest: None,
    ) -> list[Validation]:
        """Train, or go on from the folder's checkpoint. The first process writes and reports."""
        train, optimizer = self._train, torch.optim.Adam(self.network.parameters())
        settings = {f"train.{key}": value for key, value in vars(train).items()} | {
            key: value
            for key, value in self._config.values().items()
            if key.startswith(("method", "learned."))
        }
        history = resume(folder, self.network, optimizer, settings)
        with _replicated(self.network) as (model, rank):
            for step in range(history[-1].step + 1 if history else 0, train.steps + 1):
                if step > 0:
                    rng = np.random.default_rng([train.seed, rank, step])
                    self._learn(
                        model,
                        optimizer,
                        step / train.steps,
                        self.scheme.sample(recordings, rng),
                        rng,
                    )
                if rank > 0:
                    continue
                if step % train.validate_every == 0 or step == train.steps:
                    history.append(self.validation(held_out, step))
                    if history[-1].score <= min(v.score for v in history):
                        notes = {"seen_poses": str(self._seen_poses), "step": str(step)}
                        write_atomically(
                            folder / WEIGHTS,
                            weights_bytes(self.network, self._config.learned, notes),
                        )
                    save_checkpoint(folder, self.network, optimizer, history, settings)
                report(step, history[-1])
        return history

    @torch.no_grad()
    def validation(self, recordings: Sequence[Recording], step: int = 0) -> Validation:
        """The mean result on windows that are the same every time."""
        self.network.eval()
        results = []
        for index in range(self._train.validation_windows):
            rng = np.random.default_rng(index)
            outcome, _ = self._outcome(self.network, self.scheme.sample(recordings, rng), rng)
            results.append(
                (outcome.score, outcome.inlier_share) if outcome else (_UNMATCHED_SCORE, 0.0)
            )
        score, inlier_share = np.mean(results, axis=0)
        return Validation(step, float(score), float(inlier_share))

    def _learn(
        self,
        model: nn.Module,
        optimizer: torch.optim.Optimizer,
        progress: float,
        window: Window,
        rng: np.random.Generator,
    ) -> None:
        self.network.train(progress < _BATCH_STATISTICS and not self._init)
        schedule = min(progress / _WARM_UP, 0.51 + 0.49 * math.cos(math.pi * progress))
        optimizer.param_groups[0]["lr"] = self._train.learning_rate * schedule
        outcome, nothing = self._outcome(model, window, rng)
        optimizer.zero_grad()
        (outcome.loss + nothing if outcome else nothing).backward()
        if torch.isfinite(nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT)):
            optimizer.step()

    def _outcome(
        self, model: nn.Module, window: Window, rng: np.random.Generator
    ) -> tuple[Outcome | None, Tensor]:
        """Also a zero that depends on every weight: replicas must all have every gradient."""
        learned = self._config.learned
        images = torch.from_numpy(np.stack([view.image for view in window.views]))
        with torch.autocast("cpu", enabled=learned.bfloat16 and has_fast_bfloat16(self._device)):
            maps = model(images[:, None].to(self._device))
        features = [
            Features.of(view, own, learned, filtered=False)
            for view, own in zip(window.views, maps.unbatched(), strict=True)
        ]
        return self.scheme.outcome(window, features, rng), 0 * (
            maps.detector.mean() + maps.weights.mean()
        )


@contextmanager
def _replicated(network: KeypointNetwork) -> Iterator[tuple[nn.Module, int]]:
    """The model to call and this process's rank. Under `torchrun`, gradients are averaged."""
    if "WORLD_SIZE" not in os.environ:
        yield network, 0
        return
    distributed.init_process_group("nccl" if next(network.parameters()).is_cuda else "gloo")
    try:
        yield nn.parallel.DistributedDataParallel(network), distributed.get_rank()
        distributed.barrier()
    finally:
        distributed.destroy_process_group()
