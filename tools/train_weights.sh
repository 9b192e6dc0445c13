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
    --out "$folder/$name" "$@"
}

train start --set sliding_window.size=3

train hero --init "$folder/start/weights.safetensors" --set train.seed=1 \
  --set train.steps=1000 --set train.learning_rate=5e-4 --set train.crop_size=288 \
  --set train.search_window=16 --set train.validate_every=200 --set train.validation_windows=16

train under_the_radar --method under_the_radar --init "$folder/start/weights.safetensors" \
  --set train.steps=1000 --set train.learning_rate=4e-4 --set train.crop_size=256 \
  --set train.search_window=16 --set train.match_loss=3 --set train.any_angle_share=0.1 \
  --set train.validation_windows=40

echo "If the benchmark finds them better, copy $folder/METHOD/weights.safetensors"
echo "to radar_odometry/weights/METHOD.safetensors."
