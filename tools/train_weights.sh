#!/usr/bin/env bash
# Makes the shipped weights in FOLDER (default: runs/weights). Run it again to resume.
# It needs `source .venv/setup.bash`, about 8 GB of disk, and about three hours of one core.
# Most stages start from the first release's weights, whose recipe is this file at commit a100685.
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
alone=(train.teacher=none train.rotation=0.15 sliding_window.size=3 learned.window_levels=5
  sliding_window.robust_width=9.21)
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

# The papers' decoders, with our faster training in place of theirs.
fast=(train.architecture=unet train.schedule=cosine train.batch_size=1 train.learning_rate=5e-4
  train.search_window=16 train.rotation=0.15 motion.deskew=true motion.doppler=true)
stage hero_paper hero_paper hero_raw train.seed=9 train.steps=900 "${fast[@]}" \
  learned.cell_size=16 learned.min_valid_share=0.02 sliding_window.size=3 train.crop_size=192 \
  train.descriptor_loss=0.5 train.ransac=true train.degrees_of_freedom=3 train.mahalanobis_gate=100

# Without RANSAC, every match with a high score must be right. So the scores learn from dense
# matches of whole images, and the descriptors learn where the scores are high. The recipe of the
# weights that this starts from is this file at commit 2edda6e. The shipped weights are this stage's
# step 2250, so they are copied once that step is reported.
mkdir -p "$folder/under_the_radar_paper"
stage dense under_the_radar_paper under_the_radar_paper_v2 train.seed=18 \
  train.steps=3000 "${fast[@]}" train.rotation=0.05 train.any_angle_share=0 train.max_gap=2 \
  learned.bfloat16=true learned.image_size=448 train.crop_size=448 train.keypoints=80 \
  train.match_loss=2 train.descriptor_loss=1 train.outlier_loss=5 train.streaks=3 \
  train.validate_every=250 train.validation_windows=12 | while read -r line; do
  echo "$line"
  if [[ $line == "step 2250:"* ]]; then
    cp "$folder/dense/weights.safetensors" "$folder/under_the_radar_paper/"
  fi
done

echo "If the benchmark finds them better, copy $folder/METHOD/weights.safetensors"
echo "to radar_odometry/weights/METHOD.safetensors."
