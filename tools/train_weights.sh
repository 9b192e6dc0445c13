#!/usr/bin/env bash
# Makes the shipped weights from nothing, in FOLDER (default: runs/weights). Run it again to resume.
# It needs `source .venv/setup.bash`, and about 3 GB of disk.
set -euo pipefail
folder=${1:-runs/weights}

[ -d "$folder/drives" ] || {
  rm -rf "$folder/drives.partial"
  python -m tools.training_drives "$folder/drives.partial"
  mv "$folder/drives.partial" "$folder/drives"
}

train() {
  local name=$1
  shift
  radar-odometry train "$folder/drives/train" --validation "$folder/drives/validation" \
    --out "$folder/$name" --set learned.image_size=448 "$@"
}

# The papers' network and likelihood, on small crops.
train start --set sliding_window.size=3 --set train.detector_stride=1 --set train.weight_stride=1 \
  --set train.degrees_of_freedom=1e6 --set train.mahalanobis_gate=16 --set train.rotation=0.26 \
  --set train.search_window=20

train hero --init "$folder/start/weights.safetensors" --set sliding_window.size=3 \
  --set train.seed=1 --set train.steps=3600 --set train.learning_rate=7e-4 \
  --set train.crop_size=224 --set train.validate_every=1200 --set train.validation_windows=100

train under_the_radar --method under_the_radar --init "$folder/hero/weights.safetensors" \
  --set train.steps=1600 --set train.learning_rate=3e-4 --set train.crop_size=256 \
  --set train.match_loss=3 --set train.any_angle_share=0.05 --set train.validate_every=800 \
  --set train.validation_windows=100

echo "If the benchmark finds them better, copy $folder/METHOD/weights.safetensors"
echo "to radar_odometry/weights/METHOD.safetensors."
