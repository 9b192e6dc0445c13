#!/usr/bin/env bash
# Makes the shipped weights in FOLDER (default: runs/weights). Run it again to resume.
# It needs `source .venv/setup.bash`, about 8 GB of disk, and about three hours of one core.
# It starts from the first release's weights, whose recipe is this file at commit a100685.
set -euo pipefail
folder=${1:-runs/weights}

[ -d "$folder/drives" ] || {
  rm -rf "$folder/drives.partial"
  python -m tools.training_drives "$folder/drives.partial"
  mv "$folder/drives.partial" "$folder/drives"
}

# stage NAME METHOD START SETTING...: START is an earlier stage, or shipped weights.
stage() {
  local name=$1 method=$2 start=$3
  shift 3
  [ -d "$folder/$start" ] && start=$folder/$start/weights.safetensors
  radar-odometry train "$folder/drives/train" --validation "$folder/drives/validation" \
    --out "$folder/$name" --method "$method" --init "$start" --set train.keep=last "${@/#/--set=}"
}

# HERO's own expectation-maximisation, with no teacher.
alone=(train.teacher=none train.rotation=0.15 sliding_window.size=3)
stage hero hero hero_v1 train.seed=2 "${alone[@]}" train.steps=4500 train.learning_rate=7e-4 \
  train.architecture=light learned.image_size=448 train.crop_size=192

# First any heading, then precision, then both.
stage headings under_the_radar under_the_radar_v1 train.seed=2 train.steps=12000 \
  train.learning_rate=1.5e-3 train.architecture=light learned.image_size=448 \
  learned.window_levels=5 train.crop_size=192 train.any_angle_share=0.7 train.max_gap=4 \
  train.descriptor_loss=1 train.score_loss=1 train.match_loss=1
stage precision under_the_radar headings train.seed=4 train.steps=3200 train.learning_rate=6e-4 \
  learned.image_size=448 learned.window_levels=5 train.any_angle_share=0.3 \
  train.descriptor_loss=0.4 train.score_loss=1 train.match_loss=4
stage under_the_radar under_the_radar precision train.seed=7 train.steps=3200 \
  train.learning_rate=5e-4 learned.window_levels=5 train.crop_size=256 train.descriptor_loss=0.3 \
  train.score_loss=0.3

# The papers' input. The encoder learns it under the light decoders, which is three times as fast.
raw=(learned.image_size=576 learned.subtract_floor=false train.learning_rate=7e-4 train.steps=1800)
stage hero_raw hero hero train.seed=3 "${raw[@]}" "${alone[@]}" learned.resolution=0.2628 \
  train.crop_size=224 train.descriptor_loss=0.5
stage scores_raw under_the_radar precision train.seed=5 "${raw[@]}" learned.window_levels=5 \
  train.crop_size=192 train.any_angle_share=0.1 train.max_gap=1 train.descriptor_loss=1 \
  train.score_loss=1 train.match_loss=3

# The papers' decoders, with our faster training in place of theirs.
fast=(train.architecture=unet train.schedule=cosine train.batch_size=1 train.learning_rate=5e-4
  train.search_window=16 train.rotation=0.15 motion.deskew=true motion.doppler=true)
stage hero_paper hero_paper hero_raw train.seed=9 train.steps=900 "${fast[@]}" \
  learned.cell_size=16 learned.min_valid_share=0.02 sliding_window.size=3 train.crop_size=192 \
  train.descriptor_loss=0.5 train.ransac=true train.degrees_of_freedom=3 train.mahalanobis_gate=100

# Without RANSAC, every match with a high score must be right. So the descriptors learn to tell
# places apart on large crops, and then on whole images, which hold the look-alikes across the radar.
far=(learned.image_size=640 learned.subtract_floor=false learned.window_levels=5
  learned.min_valid_share=0.01 train.any_angle_share=0 train.score_loss=0.3)
stage large_crops under_the_radar scores_raw train.seed=10 train.steps=7000 "${far[@]}" \
  train.learning_rate=1.2e-3 train.crop_size=320 train.descriptor_loss=2 train.match_loss=2
stage whole_images under_the_radar large_crops train.seed=14 train.steps=900 "${far[@]}" \
  train.learning_rate=6e-4 train.crop_size=640 train.descriptor_loss=4 train.match_loss=1 \
  train.temperature=150 train.rotation=0.1
scores=("${fast[@]}" learned.cell_size=16 train.encoder=false train.any_angle_share=0
  train.max_gap=3 train.match_loss=1 train.outlier_loss=2)
stage decoders under_the_radar_paper whole_images train.seed=15 train.steps=1050 "${scores[@]}" \
  train.learning_rate=1.5e-3 train.crop_size=256
stage under_the_radar_paper under_the_radar_paper decoders train.seed=16 train.steps=1200 \
  "${scores[@]}" train.learning_rate=1e-3 train.crop_size=256 train.streaks=6

echo "If the benchmark finds them better, copy $folder/METHOD/weights.safetensors"
echo "to radar_odometry/weights/METHOD.safetensors."
