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
    keep_freed_memory,
)
from radar_odometry.frontends.learned.weights import read_network, weights_bytes
from radar_odometry.training.checkpoint import (
    WEIGHTS,
    Validation,
    resume,
    save_checkpoint,
)
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.recordings import has_teacher, needs_truth
from radar_odometry.training.sampling import Recording
from radar_odometry.training.scheme import Outcome, Scheme, Window
from radar_odometry.training.supervised import Supervised
from radar_odometry.training.taught import Taught
from radar_odometry.training.unsupervised import Unsupervised

_MAX_GRADIENT_NORM = 10.0  # a batch is one window, so a single bad one must not dominate Adam
_WARM_UP_SHARE = 0.02  # of the steps: the learning rate rises while Adam's moments settle
# Batch normalisation trains on one window's statistics, but odometry uses their running means.
# After this share of the steps those means are frozen, and the network learns to work with them.
_BATCH_STATISTICS_SHARE = 0.3
# To outweigh wrong matches, a good place needs many times an ordinary one's score. A sigmoid that
# starts at ½ leaves no room for that, and its bias moves too slowly to make some in a short run.
_FIRST_SCORE_LOGIT = -4.0
_UNMATCHED_SCORE = 1.0  # worse than an untrained network scores on a window that it can match


class Trainer:
    """One training run. A sample depends only on the seed, step and rank, so it resumes exactly.

    Args:
        config: The method, which chooses the scheme, and the front end's settings.
        train: How to train.
        init: A weights file, or the name of shipped weights, to start from.
    """

    def __init__(self, config: Config, train: TrainConfig, init: str | None = None) -> None:
        config.learned.check_size("train.crop_size", train.crop_size)
        learned = replace(config.learned, temperature=train.temperature)
        config = replace(config, parts={**config.parts, "learned": learned})
        self._config = config
        self._device = chosen_device(config.learned.device)
        if self._device.type == "cuda":
            self._device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
        self.scheme = _choose_scheme(config, train)
        initial, notes = read_network(init, learned.weighting) if init else (None, {})
        if train.architecture == "auto":
            train = replace(train, architecture=_default_architecture(config, initial))
        self._train = train
        self.network = KeypointNetwork(
            train.seed, train.detector_stride, train.weight_stride, train.architecture
        )
        if initial:
            self.network.start_from(initial)
        self.network.encoder.requires_grad_(train.encoder)
        has_new_decoders = initial is None or initial.architecture != train.architecture
        if has_new_decoders and train.outlier_loss:
            self.network.weights.head.bias = nn.Parameter(torch.full((3,), _FIRST_SCORE_LOGIT))
        # The running means of the batch normalisation carry over only to the same kind of image,
        # and new decoders have none.
        is_same_image = notes.get("subtract_floor") == str(learned.subtract_floor)
        self._has_statistics = is_same_image and not has_new_decoders
        self.network.move_to(self._device)
        keep_freed_memory()
        self._seen_poses = needs_truth(config) or notes.get("seen_poses") == "True"

    def run(
        self,
        recordings: Sequence[Recording],
        held_out: Sequence[Recording],
        folder: Path,
        report: Callable[[int, Validation], None] = lambda step, latest: None,
    ) -> list[Validation]:
        """Train, or go on from the folder's checkpoint. Only the first process writes and reports.

        Args:
            recordings: What to learn from.
            held_out: What to validate on.
            folder: Where the checkpoint and the best weights go.
            report: Called after each step, with the step and the latest validation.

        Returns:
            Every validation so far, from that of step 0 on.
        """
        train = self._train
        optimizer = torch.optim.Adam(self.network.parameters(), foreach=True)
        settings = {f"train.{key}": value for key, value in vars(train).items()} | {
            key: value
            for key, value in self._config.values().items()
            if key.startswith(("method", "learned."))
        }
        history = resume(folder, self.network, optimizer, settings)
        first_step = history[-1].step + 1 if history else 0
        with _replicate(self.network) as (model, rank):
            for step in range(first_step, train.steps + 1):
                if step > 0:  # Step 0 only validates the initial weights.
                    rng = np.random.default_rng([train.seed, rank, step])
                    self._take_step(model, optimizer, step / train.steps, recordings, rng)
                if rank > 0:
                    continue
                if step % train.validate_every == 0 or step == train.steps:
                    history.append(self.validate(held_out, step))
                    if kept_validation(history, train).step == step:
                        self._save_weights(folder, step)
                    save_checkpoint(folder, self.network, optimizer, history, settings)
                report(step, history[-1])
        return history

    @torch.no_grad()
    def validate(self, recordings: Sequence[Recording], step: int = 0) -> Validation:
        """Average the score over windows that are the same every time."""
        self.network.eval()
        results = []
        for index in range(self._train.validation_windows):
            rng = np.random.default_rng(index)
            outcome, _ = self._evaluate(self.network, self.scheme.sample(recordings, rng), rng)
            results.append(
                (outcome.score, outcome.inlier_share) if outcome else (_UNMATCHED_SCORE, 0.0)
            )
        score, inlier_share = np.mean(results, axis=0)
        return Validation(step, float(score), float(inlier_share))

    def _save_weights(self, folder: Path, step: int) -> None:
        notes = {"seen_poses": str(self._seen_poses), "step": str(step)}
        write_atomically(folder / WEIGHTS, weights_bytes(self.network, self._config.learned, notes))

    def _take_step(
        self,
        model: nn.Module,
        optimizer: torch.optim.Optimizer,
        progress: float,
        recordings: Sequence[Recording],
        rng: np.random.Generator,
    ) -> None:
        """Take one step of Adam on a new batch. `progress` runs from 0 to 1 over the run."""
        train = self._train
        if train.schedule == "constant":
            self.network.train()
            share = 1.0
        else:
            self.network.train(progress < _BATCH_STATISTICS_SHARE and not self._has_statistics)
            # A linear warm-up, then a cosine decay to 2 % of the highest rate.
            share = min(progress / _WARM_UP_SHARE, 0.51 + 0.49 * math.cos(math.pi * progress))
        if not train.encoder:
            self.network.encoder.eval()
        optimizer.param_groups[0]["lr"] = train.learning_rate * share
        optimizer.zero_grad()
        for _ in range(train.batch_size):
            outcome, zero = self._evaluate(model, self.scheme.sample(recordings, rng), rng)
            loss = outcome.loss + zero if outcome else zero
            (loss / train.batch_size).backward()
        if torch.isfinite(nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM)):
            optimizer.step()

    def _evaluate(
        self, model: nn.Module, window: Window, rng: np.random.Generator
    ) -> tuple[Outcome | None, Tensor]:
        """Run the network on a window, and let the scheme judge its features.

        Returns:
            The outcome, and a zero that depends on every weight. Under `torchrun` each process must
            produce every gradient, even when its own window gave no outcome.
        """
        learned = self._config.learned
        images = torch.from_numpy(np.stack([view.image for view in window.views]))
        with torch.autocast("cpu", enabled=learned.bfloat16 and has_fast_bfloat16(self._device)):
            maps = model(images[:, None].to(self._device))
        features = [
            Features.from_maps(view, own, learned, drop_uncertain=False)
            for view, own in zip(window.views, maps.unbatch(), strict=True)
        ]
        outcome = self.scheme.evaluate(window, features, rng)
        zero = 0 * (maps.detector.mean() + maps.weights.mean())
        return outcome, zero


def kept_validation(history: Sequence[Validation], train: TrainConfig) -> Validation:
    """The validation whose weights the run's folder holds. Of equal scores, the later wins."""
    if train.keep == "last":
        return history[-1]
    return min(reversed(history), key=lambda result: result.score)


def _choose_scheme(config: Config, train: TrainConfig) -> Scheme:
    if needs_truth(config):
        return Supervised(config, train)
    return Taught(config, train) if has_teacher(config, train) else Unsupervised(config, train)


def _default_architecture(config: Config, initial: KeypointNetwork | None) -> str:
    if initial:
        return initial.architecture
    return "unet" if config.method.endswith("_paper") else "light"


@contextmanager
def _replicate(network: KeypointNetwork) -> Iterator[tuple[nn.Module, int]]:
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
