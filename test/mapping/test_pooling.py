import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_allclose
from requirements import require

from radar_odometry.config import Config
from radar_odometry.core.geometry import rotation
from radar_odometry.mapping.describer import Describer
from tools.benchmark.mapping_scores import turned

torch = require("torch")


def embed(scan, index, **mapping):
    config = Config.load({f"mapping.{key}": value for key, value in mapping.items()})
    return Describer(config).describe(0, scan, trip.drive().twists()[index]).keyframe.embedding


def test_max_pooling_gives_the_maxima_of_the_papers_bilinear_dense_map():
    settings = {"method": "under_the_radar", "learned.image_size": 128, "mapping.pooling": "max"}
    scan = trip.scan(3)
    twist = trip.drive().twists()[3]
    features = Config.load(settings).build_front_end().describe(scan, twist)
    levels = features.descriptor_map.levels
    enlarged = [torch.nn.functional.interpolate(v[None], 128, mode="bilinear")[0] for v in levels]
    expected = {
        "dense": torch.cat(enlarged).amax(dim=(1, 2)).numpy(),
        "keypoints": features.descriptors.numpy().max(axis=0),
    }
    unenlarged = torch.cat([level.amax(dim=(1, 2)) for level in levels]).numpy()
    assert (unenlarged > 1.01 * expected["dense"]).any()
    for kind, maxima in expected.items():
        describer = Describer(Config.load(settings | {"mapping.embedding": kind}))
        embedding = describer.describe(0, scan, twist).keyframe.embedding
        assert_allclose(embedding, maxima / np.linalg.norm(maxima), atol=1e-6)


def test_pooling_in_rings_ignores_a_turn_and_tells_layouts_apart():
    from radar_odometry.mapping.pooling import pool_in_rings

    rng = np.random.default_rng(0)
    xy = rng.uniform(-60, 60, (200, 2))
    descriptors = rng.normal(size=(200, 64))
    scores = rng.random(200)
    pooled = pool_in_rings(xy, descriptors, scores)
    assert_allclose(pool_in_rings(xy @ rotation(1.2), descriptors, scores), pooled, atol=1e-6)
    shuffled = pool_in_rings(rng.permutation(xy), descriptors, scores)
    assert np.corrcoef(pooled.ravel(), shuffled.ravel())[0, 1] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dense", "keypoints"])
def test_a_pooled_embedding_knows_a_place_on_another_day_with_the_radar_turned(kind):
    indices = range(0, 24, 2)
    stored = np.array([embed(trip.scan(index), index, embedding=kind) for index in indices])
    places = trip.drive().truth.poses[indices, :2, 2]
    for index, angle in ((5, 0.0), (10, 0.5), (15, np.pi)):
        query = embed(turned(trip.scan(index, visit=1), angle), index, embedding=kind)
        best = places[(stored @ query).argmax()]
        assert np.linalg.norm(best - trip.drive(1).truth.poses[index, :2, 2]) < 5
